// Chooses between the two readings of a column, once every row has been seen.
#pragma once

#include <cstddef>
#include <map>
#include <set>
#include <vector>

#include "absl/status/statusor.h"
#include "client/data/evidence.h"
#include "client/data/layout.h"
#include "client/data/options.h"

namespace rampart::data {

// Fails if a column mixes units, or dates with numbers.
absl::Status CheckForms(const Evidence& evidence, const Layout& layout, std::size_t column);

// For each column of numbers, the index of the reading that holds. A column's own cells decide,
// then the other columns, then the habits that go with the delimiter. `counts` are the columns of
// whole numbers. Fails for a column that stays ambiguous, or that mixes marks or units.
absl::StatusOr<std::map<std::size_t, std::size_t>> SettleDecimalMarks(
    const std::map<std::size_t, Evidence>& evidence, const std::set<std::size_t>& counts,
    const Layout& layout, const ReadOptions& options);

struct StageOrder {
  // For each stage value, one number by which it sorts. Equal numbers are one stage.
  std::map<Readings, double> times;
  // Whether they are seconds since 1970 that can be trusted.
  bool dated = false;
};

// The same for a stage column of dates. Both readings may stand if they give the same stages.
absl::StatusOr<StageOrder> SettleDates(const std::set<Readings>& dates, const Evidence& evidence,
                                       const Layout& layout, const ReadOptions& options);

}  // namespace rampart::data
