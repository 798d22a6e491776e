#include "client/plan/plan.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/base/field_checks.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"
#include "core/ramp/rollout.h"

namespace rampart::cli {
namespace {

constexpr std::size_t kMostHarms = 12;
// In units of the harm that would just spend the budget if everyone had it for the whole plan.
constexpr std::array kDefaultHarms = {-5.0, 2.0, 5.0, 20.0, 100.0};

bool LacksBudgets(const RolloutConfig& config) {
  return config.general.budget == 0 &&
         std::ranges::all_of(config.metrics, [](const auto& metric) { return metric.budget == 0; });
}

// Budgets in proportion to each metric's noise, for the search to start from.
void AssumeBudgets(RolloutConfig& config) {
  for (std::size_t i = 0; i < config.metrics.size(); ++i) {
    MetricConfig& metric = config.metrics[i];
    const double units = config.GuardrailAt(config.HasCombinedCost() ? 0 : i).stage_population;
    // Bad settings must fail by their own names, so the budget is valid whatever they are.
    const double noise = std::sqrt(metric.BaselineVariance() * units);
    const double budget = noise > 1e-20 && noise < 1e20 ? noise : 1;
    (config.HasCombinedCost() ? config.general.budget : metric.budget) += budget;
  }
}

Scenario Harmless(const RolloutConfig& config) {
  Scenario scenario = SteadyScenario(config, std::vector<double>(config.metrics.size()));
  scenario.name = "No effect";
  return scenario;
}

absl::StatusOr<BudgetFinding> FindBudgetToReachCap(const RolloutConfig& config, int stage,
                                                   double chance, Simulator& simulator) {
  const auto reaches_cap = [&](const RolloutConfig& scaled) -> absl::StatusOr<bool> {
    Scenario scenario = Harmless(scaled);
    scenario.populations.resize(stage);
    RAMPART_ASSIGN_OR_RETURN(const SimulationSummary summary,
                             simulator.Run(scenario, FollowVerdicts()));
    return summary.Rate(summary.reached_cap) >= chance;
  };
  RAMPART_ASSIGN_OR_RETURN(const std::optional<double> factor,
                           SmallestBudgetFactor(config, reaches_cap));
  const std::string goal = absl::StrCat(" a harmless release to the cap by stage ", stage, " in ",
                                        FormatPercent(chance), " of rollouts");
  BudgetFinding finding{.id = "smallest_budgets",
                        .sentence = "No budget takes" + goal + ".",
                        .budgets = std::vector<std::optional<double>>(config.GuardrailCount())};
  if (!factor) return finding;
  finding.sentence = "The smallest budget that takes" + goal + " is ";
  for (std::size_t i = 0; i < config.GuardrailCount(); ++i) {
    const double budget = RoundBudgetUp(*factor * config.GuardrailAt(i).budget);
    finding.budgets[i] = budget;
    absl::StrAppend(&finding.sentence, i > 0 ? ", with " : "", DescribeBudget(config, i, budget),
                    " for ", Quote(config.GuardrailAt(i).name));
  }
  finding.sentence += ".";
  return finding;
}

absl::Status AdoptBudgets(const BudgetFinding& finding, RolloutConfig& config) {
  for (std::size_t i = 0; i < finding.budgets.size(); ++i) {
    if (!finding.budgets[i]) return absl::InvalidArgumentError(finding.sentence);
    (config.HasCombinedCost() ? config.general.budget : config.metrics[i].budget) =
        *finding.budgets[i];
  }
  return absl::OkStatus();
}

// What one unit of a listed harm takes from a metric.
absl::StatusOr<double> HarmUnit(const RolloutConfig& config, std::size_t index, bool of_baseline) {
  const MetricConfig& metric = config.metrics[index];
  if (of_baseline) {
    if (metric.baseline_mean != 0) return std::abs(metric.baseline_mean);
    return Field("--harms").Invalid("are parts of the baseline mean, which is 0 for " +
                                    Quote(metric.name));
  }
  const Guardrail guardrail = config.GuardrailAt(config.HasCombinedCost() ? 0 : index);
  return guardrail.budget / (config.planned_stages * guardrail.stage_population * metric.weight);
}

// Named after what happens to the first metric.
std::string CaseLabel(const MetricConfig& metric, double effect) {
  const std::string size = metric.baseline_mean != 0
                               ? FormatPercent(std::abs(effect / metric.baseline_mean))
                               : FormatNumber(std::abs(effect));
  return (metric.GainSign() * effect >= 0 ? "Gain of " : "Harm of ") + size;
}

absl::Status AddHarmCase(Study& study, double harm, bool of_baseline, Simulator& simulator) {
  const RolloutConfig& config = study.config;
  std::vector<double> effects;
  for (std::size_t i = 0; i < config.metrics.size(); ++i) {
    RAMPART_ASSIGN_OR_RETURN(const double unit, HarmUnit(config, i, of_baseline));
    effects.push_back(-config.metrics[i].GainSign() * harm * unit);
  }
  Scenario scenario = SteadyScenario(config, effects);
  // A rate cannot leave its range, so two harms may come to the same.
  for (std::size_t i = 0; i < effects.size(); ++i) {
    const StageTruth& truth = scenario.metrics[i].stages.front();
    effects[i] = truth.treatment_mean - truth.control_mean;
  }
  if (std::ranges::count(study.cases, effects, &StudyCase::effects) > 0) return absl::OkStatus();
  scenario.name = CaseLabel(config.metrics[0], effects[0]);
  return study.AddCase(simulator, scenario, std::move(effects));
}

std::optional<std::string> WarnAboutHarmless(const SimulationSummary& harmless) {
  if (harmless.median_cap_stage == 0) {
    return absl::StrCat(
        "The budget is small against the noise: even a harmless release stalls, and "
        "reaches the cap in only ",
        FormatPercent(harmless.Rate(harmless.reached_cap)), " of rollouts.");
  }
  if (harmless.Rate(harmless.promoted) >= 0.5) return std::nullopt;
  return absl::StrCat("A harmless release is promoted in only ",
                      FormatPercent(harmless.Rate(harmless.promoted)),
                      " of rollouts, so expect to decide by hand; a larger budget or margin would "
                      "settle more.");
}

absl::Status CheckQuestions(const RolloutConfig& config, const PlanQuestions& questions) {
  RAMPART_RETURN_IF_ERROR(RequireAtMostEntries("--harms", questions.harms.size(), kMostHarms));
  RAMPART_RETURN_IF_ERROR(RequireBetween("--reach-chance", questions.reach_chance, 0.01, 1));
  return RequireBetween("--reach-cap-by", questions.reach_cap_by.value_or(1), 1,
                        config.planned_stages);
}

}  // namespace

absl::StatusOr<Study> Plan(RolloutConfig config, const PlanQuestions& questions,
                           Simulator& simulator) {
  const bool lacks_budgets = LacksBudgets(config);
  if (lacks_budgets) AssumeBudgets(config);
  RAMPART_RETURN_IF_ERROR(Rollout::Create(config).status());
  RAMPART_RETURN_IF_ERROR(CheckQuestions(config, questions));

  Study study{.title = "Rollout plan", .config = config, .policies = ComparedPolicies()};
  const auto find_budget = [&] {
    const int stage = questions.reach_cap_by.value_or((config.planned_stages + 1) / 2);
    return FindBudgetToReachCap(config, stage, questions.reach_chance, simulator);
  };
  if (lacks_budgets || questions.reach_cap_by) {
    RAMPART_ASSIGN_OR_RETURN(study.finding, find_budget());
    if (lacks_budgets) RAMPART_RETURN_IF_ERROR(AdoptBudgets(*study.finding, study.config));
  }

  RAMPART_RETURN_IF_ERROR(
      study.AddCase(simulator, Harmless(study.config), std::vector<double>(config.metrics.size())));
  const SimulationSummary& harmless = study.cases[0].outcomes[0];
  if (auto warning = WarnAboutHarmless(harmless)) study.warnings.push_back(*std::move(warning));
  if (harmless.median_cap_stage == 0 && !study.finding) {
    RAMPART_ASSIGN_OR_RETURN(study.finding, find_budget());
  }

  const bool listed = !questions.harms.empty();
  for (const double harm : listed ? std::span(questions.harms) : std::span(kDefaultHarms)) {
    RAMPART_RETURN_IF_ERROR(AddHarmCase(study, harm, listed, simulator));
  }
  return study;
}

}  // namespace rampart::cli
