// Finds the columns of summaries by their names.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/data/header.h"
#include "client/data/options.h"

namespace rampart::data {

using StatisticColumns = std::array<Column, kStatistics>;

// The columns that summarize one metric.
struct SummaryColumns {
  // "revenue" for revenue_mean, "errors" for errors beside requests, and empty for a bare mean.
  std::string name;
  // Whether the headers tie them to one metric, so that they cannot stand for another.
  bool named = false;
  // The control's and the treatment's. They are the same unless the table is wide.
  std::array<StatisticColumns, 2> arms;
};

// Every set of columns with a count and an outcome. In a `wide` table, a header also names the arm.
// Fails if two columns claim one place, or one that the options name is absent.
absl::StatusOr<std::vector<SummaryColumns>> FindSummaryColumns(const Header& header,
                                                               const ReadOptions& options,
                                                               bool wide);

// The option that names a statistic's column.
const char* StatisticFlag(Statistic statistic);

// The words that headers use for running totals.
inline constexpr std::string_view kCumulativeWords = "cum cumul cumulative running";

}  // namespace rampart::data
