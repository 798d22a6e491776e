// What treating one unit costs in MODEL_GENERAL, as an interface for a cost of one's own.
#pragma once

#include <cstddef>
#include <memory>
#include <optional>

#include "core/config/config.h"
#include "core/model/general/outcome_model.h"

namespace rampart {

// The moments of one treated unit's gain, h(Y(1), Y(0)), given a draw. A loss is negative.
struct UnitGain {
  double mean = 0;
  double variance = 0;
  // The variance left once the unit's treated outcomes are known. Unset, `variance` bounds it.
  std::optional<double> counterfactual_variance;
};

// Must hold no changing state: copies of a rollout share it across threads.
class Cost {
 public:
  virtual ~Cost() = default;

  // `guardrail` is as in RolloutConfig::GuardrailAt: a metric's index, or 0 for a combined cost.
  // Where a moment has no closed form, return a bound: lower for the mean, upper for a variance.
  // Do not average simulated units, whose error every treated unit would share.
  virtual UnitGain Gain(const RolloutConfig& config, std::size_t guardrail,
                        const ParameterDraw& draw) const = 0;
};

// A built-in cost. Never null.
std::shared_ptr<const Cost> MakeCost(CostKind kind);

}  // namespace rampart
