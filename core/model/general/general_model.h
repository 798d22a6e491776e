// The paper's Algorithm 2: conjugate Bayesian models and general costs.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "core/config/config.h"
#include "core/model/model.h"

namespace rampart {

// As MakeModel, for ModelKind::kGeneral.
absl::StatusOr<std::unique_ptr<Model>> MakeGeneralModel(const RolloutConfig& config);

}  // namespace rampart
