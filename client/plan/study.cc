#include "client/plan/study.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"
#include "core/config/limits.h"

namespace rampart::cli {
namespace {

RolloutConfig WithScaledBudgets(RolloutConfig config, double factor) {
  const auto scale = [factor](double& budget, std::vector<double>& rations) {
    if (budget == 0) return;
    budget = std::clamp(budget * factor, kMinMagnitude, kMaxMagnitude);
    for (double& ration : rations) ration = std::min(ration * factor, budget);
  };
  for (MetricConfig& metric : config.metrics) scale(metric.budget, metric.stage_budgets);
  scale(config.general.budget, config.general.stage_budgets);
  return config;
}

}  // namespace

std::vector<NamedPolicy> ComparedPolicies() {
  return {{"rampart", "Rampart", FollowVerdicts()},
          {"ladder_with_stop", "Ladder with a stop", LadderWithStop()},
          {"fixed_ladder", "Fixed ladder", FixedLadder()},
          {"thompson", "Thompson sampling", ThompsonSampling(1)}};
}

absl::Status Study::AddCase(Simulator& simulator, const Scenario& scenario,
                            std::vector<double> effects) {
  StudyCase tried{.label = scenario.name, .effects = std::move(effects)};
  for (const NamedPolicy& policy : policies) {
    RAMPART_ASSIGN_OR_RETURN(tried.outcomes.emplace_back(), simulator.Run(scenario, policy.make));
  }
  cases.push_back(std::move(tried));
  return absl::OkStatus();
}

absl::StatusOr<std::optional<double>> SmallestBudgetFactor(
    const RolloutConfig& config,
    const std::function<absl::StatusOr<bool>(const RolloutConfig&)>& suffices) {
  constexpr double kReach = 1e12;
  double low = 1 / kReach;
  double high = kReach;
  while (high > 1.01 * low) {
    const double middle = std::sqrt(low * high);
    RAMPART_ASSIGN_OR_RETURN(const bool enough, suffices(WithScaledBudgets(config, middle)));
    (enough ? high : low) = middle;
  }
  return high < kReach ? std::optional(high) : std::nullopt;
}

double RoundBudgetUp(double budget) {
  const double digits = std::floor(std::log10(budget)) - 2;
  const double power = std::pow(10.0, std::abs(digits));
  return digits >= 0 ? std::ceil(budget / power) * power : std::ceil(budget * power) / power;
}

std::string DescribeBudget(const RolloutConfig& config, std::size_t guardrail, double budget) {
  const double total = std::abs(config.metrics[guardrail].baseline_mean) * config.planned_stages *
                       config.GuardrailAt(guardrail).stage_population;
  if (config.HasCombinedCost() || total == 0) return FormatNumber(budget);
  return absl::StrCat(FormatNumber(budget), " (", FormatPercent(budget / total),
                      " of the expected total)");
}

}  // namespace rampart::cli
