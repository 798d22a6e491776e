// Tries an experiment's settings under no effect, a gain and several sizes of harm.
#pragma once

#include <optional>
#include <vector>

#include "client/plan/study.h"

namespace rampart::cli {

struct PlanQuestions {
  // Harms to try, as parts of each baseline mean; below 0, gains. Empty means a range that suits
  // the budget.
  std::vector<double> harms;
  // Asks for the smallest budget with which a harmless release reaches the cap by this stage.
  std::optional<int> reach_cap_by;
  // How sure that must be.
  double reach_chance = 0.8;
};

// Without any budget in `config`, plans with the smallest one that reaches the cap.
absl::StatusOr<Study> Plan(RolloutConfig config, const PlanQuestions& questions,
                           Simulator& simulator);

}  // namespace rampart::cli
