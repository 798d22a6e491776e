// The conditions of --where.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/data/evidence.h"
#include "client/data/header.h"
#include "client/data/options.h"

namespace rampart::data {

struct Filter {
  enum Test { kEqual, kNotEqual, kBelow, kAtMost, kAbove, kAtLeast };

  // As the user wrote it.
  std::string text;
  std::size_t column = 0;
  Test test = kEqual;
  // The LabelKey for = and !=.
  std::string key;
  // For the others. A bound without a time of day is compared with whole days.
  Value bound;
  Period period = Period::kDetect;

  bool IsEquality() const { return test == kEqual || test == kNotEqual; }
};

absl::StatusOr<Filter> ParseFilter(const std::string& text, const Header& header,
                                   const ReadOptions& options);

// Whether a cell passes a filter that is no equality. A missing value does not. The error gives
// only the cause.
absl::StatusOr<bool> IsWithinBound(const Filter& filter, std::string_view cell, char delimiter,
                                   const ReadOptions& options);

}  // namespace rampart::data
