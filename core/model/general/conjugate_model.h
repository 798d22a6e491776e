// The built-in outcome model: Beta-Bernoulli, Gamma-Poisson or Normal-inverse-Wishart, by the kind
// of each metric.
#pragma once

#include <memory>

#include "core/config/config.h"
#include "core/model/general/outcome_model.h"

namespace rampart {

// The model for valid settings, before any stage.
std::unique_ptr<OutcomeModel> MakeConjugateModel(const RolloutConfig& config);

}  // namespace rampart
