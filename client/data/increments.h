// Turns running totals into stages.
#pragma once

#include <string>

#include "absl/status/status.h"
#include "client/data/series.h"

namespace rampart::data {

// What one arm of one metric gained.
struct Gain {
  Moments moments;
  bool repaired = false;
  // Why the difference cannot stand, if it cannot.
  std::string obstacle;
};

inline constexpr const char* kRepairedVariance =
    "the difference has a negative variance, so that of the total is used";

Gain GainBetween(const Moments& earlier, const Moments& later, MetricKind kind);

// Replaces each entry by the units that it added. One that gives no sound difference is merged
// into the next, which loses nothing, or left out if it is last; so later rows change no stage.
// Fails if no entry is left.
absl::Status DifferenceTotals(Series& series, const Header& header);

// Whether the counts rise as totals do.
bool LooksCumulative(const Series& series);

}  // namespace rampart::data
