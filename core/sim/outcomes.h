// Draws the summary of one arm's outcomes, in a time that does not grow with the arm.
#pragma once

#include <cstdint>

#include "core/sim/scenario.h"
#include "core/stats/moments.h"
#include "core/stats/random.h"

namespace rampart {

struct ArmTruth {
  double mean = 0;
  double variance = 0;
};

// `lasting_part` of the variance belongs to the users' traits, and is left out of the mean.
Moments DrawArm(const MetricTruth& metric, std::int64_t units, ArmTruth truth, double lasting_part,
                Random& random);

// The mean that the units of `treated` would have had under control.
double DrawCounterfactual(const MetricTruth& metric, const StageTruth& truth,
                          const Moments& treated, double lasting_part, Random& random);

}  // namespace rampart
