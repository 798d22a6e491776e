// Short ways to set a rollout up and to feed it.
#pragma once

#include <optional>

#include "core/ramp/rollout.h"
#include "tests/support/status_matchers.h"

namespace rampart::test {

// The paper's textbook case: ten stages of 500 users, a variance of 10 and a budget of 500.
inline RolloutConfig Checkout(ModelKind model = ModelKind::kDrift) {
  return {.planned_stages = 10,
          .stage_population = 500,
          .model = model,
          .metrics = {{.name = "revenue",
                       .budget = 500,
                       .direction = Direction::kHigherIsBetter,
                       .baseline_variance = 10,
                       .control_prior = Prior{0, 100},
                       .treatment_prior = Prior{0, 100}}}};
}

// Outcomes with a variance of 10, and a control mean of 0.
inline MetricSample Sample(double treated, double effect, double population = 500) {
  return {Moments::FromSummary(population - treated, 0, 10),
          Moments::FromSummary(treated, effect, 10)};
}

inline StageReceipt RecordNext(Rollout& rollout, const MetricSample& sample,
                               std::optional<double> intended_fraction = std::nullopt) {
  return Must(rollout.Record({.stage = rollout.recorded_stages() + 1,
                              .data = {.metrics = {sample}},
                              .intended_fraction = intended_fraction}));
}

// Treats the safe units for some stages, in which the effect is seen exactly.
inline void RunSafely(Rollout& rollout, int stages, double effect) {
  for (int stage = 0; stage < stages; ++stage) {
    RecordNext(rollout, Sample(static_cast<double>(Must(rollout.Advise()).safe_units), effect));
  }
}

inline Recommendation Next(const Rollout& rollout) { return Must(rollout.Recommend()); }

inline MetricBudget BudgetOf(const Rollout& rollout) { return rollout.EstimateBudget().metrics[0]; }

}  // namespace rampart::test
