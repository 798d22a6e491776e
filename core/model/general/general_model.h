// The paper's Algorithm 2: any Bayesian model and any cost, by Monte Carlo and Cantelli's bound.
//
// With a model or a cost of one's own (the other may be MakeConjugateModel or MakeCost):
//
//   auto model = MakeGeneralModel(config, std::make_unique<MyModel>(), std::make_shared<MyCost>());
//   RAMPART_ASSIGN_OR_RETURN(Rollout rollout, Rollout::CreateWithModel(config, std::move(model)));
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "core/config/config.h"
#include "core/model/general/cost.h"
#include "core/model/general/outcome_model.h"
#include "core/model/model.h"

namespace rampart {

// As MakeModel, for ModelKind::kGeneral.
absl::StatusOr<std::unique_ptr<Model>> MakeGeneralModel(const RolloutConfig& config);

// `outcomes` has seen no stage, and neither pointer is null. `config.general.cost` still chooses
// the guardrails that `cost` is asked about: one for each metric with CostKind::kEffect, and
// otherwise one for all. A call during which `cost` or `outcomes` yields a number that is not
// finite, or a negative variance, fails with INVALID_ARGUMENT.
std::unique_ptr<Model> MakeGeneralModel(const RolloutConfig& config,
                                        std::unique_ptr<OutcomeModel> outcomes,
                                        std::shared_ptr<const Cost> cost);

}  // namespace rampart
