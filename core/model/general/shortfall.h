// How far one unit's effect is expected to fall short of a level: E max(level - effect, 0). The
// costs that are not linear are built from it.
#pragma once

#include <cstddef>

#include "core/config/config.h"
#include "core/model/general/outcome_model.h"

namespace rampart {

// The mean and the variance of some quantity.
struct MeanAndVariance {
  double mean = 0;
  double variance = 0;
};

// Exact for a normal effect.
double NormalShortfall(const MeanAndVariance& effect, double level);

// Scarf's bound, which holds for every distribution with these moments.
double ShortfallBound(const MeanAndVariance& effect, double level);

// Of Y(1) - Y(0) in one metric, times `scale`. Exact for continuous and binary metrics. For counts
// it is a bound, which is tight when events are rare and a quarter too high when they are many.
double MetricShortfall(MetricKind kind, const ParameterDraw& draw, std::size_t metric, double scale,
                       double level);

// The moments of that same scaled effect.
MeanAndVariance MetricEffect(const ParameterDraw& draw, std::size_t metric, double scale);

}  // namespace rampart
