#include "client/plan/study_tables.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "core/base/text.h"

namespace rampart::cli {
namespace {

constexpr std::size_t kMostStageRows = 20;

std::string ShareFigure(double share) {
  return share >= 0.0995 ? absl::StrFormat("%.0f", 100 * share)
                         : absl::StrFormat("%.2g", 100 * share);
}

std::string ShareCell(const Quartiles& shares) {
  const std::string lower = ShareFigure(shares.lower);
  const std::string upper = ShareFigure(shares.upper);
  return absl::StrCat(ShareFigure(shares.median),
                      lower == upper ? "" : absl::StrCat(" (", lower, "-", upper, ")"));
}

std::string StageCell(int stage) { return stage > 0 ? absl::StrCat(stage) : "-"; }

// Every early stage, where the ramp is, then even steps to the last.
std::vector<std::size_t> ShownStages(std::size_t stages) {
  constexpr std::size_t kHalf = kMostStageRows / 2;
  std::vector<std::size_t> shown;
  for (std::size_t row = 0; row < std::min(stages, kMostStageRows); ++row) {
    const bool early = stages <= kMostStageRows || row < kHalf;
    shown.push_back(early ? row : kHalf - 1 + (row - kHalf + 1) * (stages - kHalf) / kHalf);
  }
  return shown;
}

}  // namespace

std::string FormatRate(double rate) { return absl::StrFormat("%.1f%%", 100 * rate); }

std::string DescribeStudy(const Study& study) {
  const RolloutConfig& config = study.config;
  std::string text = absl::StrCat(config.planned_stages, " stages of ",
                                  FormatNumber(static_cast<double>(config.stage_population)),
                                  " units, losing at most ");
  for (std::size_t i = 0; i < config.GuardrailCount(); ++i) {
    const Guardrail guardrail = config.GuardrailAt(i);
    absl::StrAppend(&text, i > 0 ? " and " : "", DescribeBudget(config, i, guardrail.budget),
                    " of ", Quote(guardrail.name));
  }
  return absl::StrCat(
      text, ", at a ", FormatPercent(config.risk_tolerance), " risk. Each figure is from ",
      FormatNumber(study.cases.front().outcomes.front().runs), " simulated rollouts.");
}

TextTable SharesTable(const Study& study) {
  const bool by_case = study.cases.size() > 1;
  TextTable table{.title = absl::StrCat(by_case ? "Rampart's share" : "Share",
                                        " by stage, in percent: median (quartiles)"),
                  .headers = {">Stage"}};
  std::vector<const SimulationSummary*> columns;
  for (std::size_t i = 0; i < (by_case ? study.cases.size() : study.policies.size()); ++i) {
    table.headers.push_back(by_case ? study.cases[i].label : study.policies[i].label);
    columns.push_back(by_case ? &study.cases[i].outcomes.front() : &study.cases[0].outcomes[i]);
  }
  for (const std::size_t stage : ShownStages(columns.front()->shares.size())) {
    std::vector<std::string>& row = table.rows.emplace_back(1, absl::StrCat(stage + 1));
    for (const SimulationSummary* column : columns) row.push_back(ShareCell(column->shares[stage]));
  }
  return table;
}

TextTable OutcomesTable(const Study& study) {
  TextTable table{.title = "Outcomes",
                  .headers = {"Case", "Policy", ">At cap", ">Verdict", ">Promoted", ">Rolled back",
                              ">Loss", ">Overruns"}};
  for (const StudyCase& tried : study.cases) {
    for (std::size_t i = 0; i < study.policies.size(); ++i) {
      const SimulationSummary& outcome = tried.outcomes[i];
      table.rows.push_back(
          {i == 0 ? tried.label : "", study.policies[i].label, StageCell(outcome.median_cap_stage),
           StageCell(outcome.median_ending_stage), FormatRate(outcome.Rate(outcome.promoted)),
           FormatRate(outcome.Rate(outcome.rolled_back)),
           FormatNumber(std::round(100 * outcome.mean_budget_used)) + "%",
           FormatRate(outcome.Rate(outcome.overruns))});
    }
  }
  return table;
}

}  // namespace rampart::cli
