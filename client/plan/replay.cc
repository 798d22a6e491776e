#include "client/plan/replay.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"
#include "core/ramp/rollout.h"
#include "core/ramp/stage_intake.h"

namespace rampart::cli {
namespace {

// The stage's own outcomes where it has both arms. Otherwise those of the last such stage, or of
// the first for the stages before it.
absl::StatusOr<MetricTruth> TruthOf(const data::StageTable& table, const MetricConfig& metric,
                                    std::size_t index) {
  const auto has_both = [index](const data::FileStage& stage) {
    return stage.data.metrics[index].HasBothArms();
  };
  const auto first = std::ranges::find_if(table.stages, has_both);
  if (first == table.stages.end()) {
    return absl::InvalidArgumentError("no stage has units in both arms for " + Quote(metric.name));
  }
  const auto variance = [&metric](const Moments& arm) {
    return arm.count() > 1 ? arm.variance() : metric.BaselineVariance();
  };
  MetricTruth truth{.kind = metric.kind == MetricKind::kBinary  ? OutcomeKind::kBernoulli
                            : metric.kind == MetricKind::kCount ? OutcomeKind::kPoisson
                                                                : OutcomeKind::kNormal};
  MetricSample known = first->data.metrics[index];
  for (const data::FileStage& stage : table.stages) {
    if (has_both(stage)) known = stage.data.metrics[index];
    truth.stages.push_back({known.control.mean(), known.treatment.mean(), variance(known.control),
                            variance(known.treatment)});
  }
  return truth;
}

// Whether the recorded stages, as they were, each stay within their allowance.
absl::StatusOr<bool> CoversTheRamp(const RolloutConfig& config,
                                   const std::vector<StageData>& stages) {
  RAMPART_ASSIGN_OR_RETURN(Rollout rollout, Rollout::Create(config));
  for (const StageData& stage : stages) {
    RAMPART_ASSIGN_OR_RETURN(const StageReceipt receipt,
                             rollout.Record({rollout.recorded_stages() + 1, stage}));
    if (receipt.risk.excess > 0) return false;
  }
  return true;
}

// The guardrail is judged by itself, under the whole tolerance.
absl::StatusOr<std::optional<double>> ImpliedBudget(RolloutConfig config, std::size_t guardrail,
                                                    const data::StageTable& table) {
  std::vector<StageData> stages;
  stages.reserve(table.stages.size());
  for (const data::FileStage& stage : table.stages) {
    stages.push_back(config.HasCombinedCost() ? stage.data
                                              : StageData{{stage.data.metrics[guardrail]}});
  }
  if (!config.HasCombinedCost()) config.metrics = {config.metrics[guardrail]};
  double& budget = config.HasCombinedCost() ? config.general.budget : config.metrics[0].budget;
  const double noise = std::sqrt(config.metrics[0].BaselineVariance());
  budget = noise > 0 ? noise * std::sqrt(config.GuardrailAt(0).stage_population) : 1;
  config.general.stage_budgets.clear();
  config.metrics[0].stage_budgets.clear();
  RAMPART_ASSIGN_OR_RETURN(const std::optional<double> factor,
                           SmallestBudgetFactor(config, [&](const RolloutConfig& scaled) {
                             return CoversTheRamp(scaled, stages);
                           }));
  return factor ? std::optional(RoundBudgetUp(*factor * budget)) : std::nullopt;
}

// Also gives each guardrail that lacks a budget the one found.
absl::StatusOr<BudgetFinding> FindImpliedBudgets(RolloutConfig& config,
                                                 const data::StageTable& table) {
  BudgetFinding finding{.id = "implied_budgets",
                        .sentence = absl::StrCat("At a ", FormatPercent(config.risk_tolerance),
                                                 " risk, the ramp that was used implies ")};
  for (std::size_t i = 0; i < config.GuardrailCount(); ++i) {
    RAMPART_ASSIGN_OR_RETURN(const std::optional<double> implied, ImpliedBudget(config, i, table));
    finding.budgets.push_back(implied);
    absl::StrAppend(
        &finding.sentence, i > 0 ? ", and " : "",
        implied ? "a budget of " + DescribeBudget(config, i, *implied) : "more than any budget",
        " for ", Quote(config.GuardrailAt(i).name));
    double& budget = config.HasCombinedCost() ? config.general.budget : config.metrics[i].budget;
    if (budget == 0) budget = implied.value_or(0);
  }
  finding.sentence += ".";
  return finding;
}

}  // namespace

RolloutConfig SettingsFromStages(const data::StageTable& table) {
  RolloutConfig config{.planned_stages = static_cast<int>(table.stages.size())};
  for (std::size_t i = 0; i < table.metrics.size(); ++i) {
    Moments control;
    double units = 0;
    double squared_deviations = 0;
    for (const data::FileStage& stage : table.stages) {
      control.Merge(stage.data.metrics[i].control);
      units += stage.data.metrics[i].Units();
      squared_deviations += stage.data.metrics[i].control.squared_deviations();
    }
    const std::int64_t population =
        std::max<std::int64_t>(1, std::llround(units / config.planned_stages));
    if (i == 0) config.stage_population = population;
    config.metrics.push_back(
        {.name = table.metrics[i].name,
         .kind = table.metrics[i].kind,
         .baseline_mean = control.mean(),
         .baseline_variance = control.empty() ? 0 : squared_deviations / control.count(),
         .stage_population = population == config.stage_population ? 0 : population});
  }
  return config;
}

absl::StatusOr<Study> Replay(RolloutConfig config, const data::StageTable& table,
                             Simulator& simulator) {
  Scenario scenario{.name = "As recorded", .returning_correlation = config.returning_correlation};
  for (std::size_t i = 0; i < config.metrics.size(); ++i) {
    RAMPART_ASSIGN_OR_RETURN(scenario.metrics.emplace_back(), TruthOf(table, config.metrics[i], i));
  }
  Study study{.title = "Replay", .policies = ComparedPolicies()};
  RAMPART_ASSIGN_OR_RETURN(study.finding, FindImpliedBudgets(config, table));
  RAMPART_RETURN_IF_ERROR(Rollout::Create(config).status());

  std::vector<double> shares_used;
  int borrowed = 0;
  for (const data::FileStage& stage : table.stages) {
    const MetricSample& lead = stage.data.metrics[LeadMetric(config)];
    scenario.populations.push_back(std::max<std::int64_t>(1, std::llround(lead.Units())));
    shares_used.push_back(lead.Units() > 0 ? lead.treatment.count() / lead.Units() : 0);
    borrowed += std::ranges::all_of(stage.data.metrics, &MetricSample::HasBothArms) ? 0 : 1;
  }
  if (borrowed > 0) {
    study.warnings.push_back(absl::StrCat("Stages that lack an arm (", borrowed,
                                          ") take their outcomes from a neighbouring stage."));
  }
  study.policies.push_back({"as_run", "The ramp that was used", FixedLadder(shares_used)});
  study.config = scenario.config = std::move(config);
  RAMPART_RETURN_IF_ERROR(study.AddCase(simulator, scenario));
  return study;
}

}  // namespace rampart::cli
