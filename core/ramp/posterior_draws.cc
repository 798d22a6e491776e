#include "core/ramp/posterior_draws.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"
#include "core/config/limits.h"
#include "core/ramp/solver.h"

namespace rampart {
namespace {

constexpr double kCallerDrawsConfidence = 0.99;
// The draws are too few when their error costs more than this part of the nominal size.
constexpr double kTolerableShrinkage = 0.1;

absl::Status RequireOfQuery(bool holds, const char* field_and_rule) {
  return holds ? absl::OkStatus() : absl::InvalidArgumentError(field_and_rule);
}

absl::Status ValidateDrawColumn(const char* field, const std::vector<double>& column,
                                std::size_t draws, double lowest, double highest) {
  if (column.size() != draws) {
    return absl::InvalidArgumentError(absl::StrCat(field, ": must have as many entries as ",
                                                   "unit_gain_means (", draws, "), not ",
                                                   column.size()));
  }
  const auto bad = std::ranges::find_if_not(
      column, [&](double value) { return value >= lowest && value <= highest; });
  if (bad == column.end()) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(field, "[", bad - column.begin(),
                                                 "]: must be a number from ", lowest, " to ",
                                                 highest, ", not ", *bad));
}

absl::Status ValidateGainDraws(const GainDraws& draws) {
  const std::size_t count = draws.unit_gain_means.size();
  if (count == 0 || count > kMaxCallerDraws) {
    return absl::InvalidArgumentError(
        absl::StrCat("unit_gain_means: must have 1 to ", kMaxCallerDraws, " draws, not ", count));
  }
  RAMPART_RETURN_IF_ERROR(ValidateDrawColumn("unit_gain_means", draws.unit_gain_means, count,
                                             -kMaxMagnitude, kMaxMagnitude));
  RAMPART_RETURN_IF_ERROR(ValidateDrawColumn("unit_gain_variances", draws.unit_gain_variances,
                                             count, 0, kMaxMagnitude * kMaxMagnitude));
  if (draws.past_gains.empty()) return absl::OkStatus();
  return ValidateDrawColumn("past_gains", draws.past_gains, count, -kMaxMagnitude, kMaxMagnitude);
}

absl::Status ValidateDrawsQuery(const DrawsQuery& query) {
  RAMPART_RETURN_IF_ERROR(ValidateGainDraws(query.draws));
  RAMPART_RETURN_IF_ERROR(
      RequireOfQuery(query.budget >= kMinMagnitude && query.budget <= kMaxMagnitude,
                     "budget: must be a positive loss, from 1e-30 to 1e30"));
  const double ration = query.stage_budget.value_or(query.budget);
  RAMPART_RETURN_IF_ERROR(RequireOfQuery(ration > 0 && ration <= query.budget,
                                         "stage_budget: must be above 0 and at most the budget"));
  const double tolerance = query.stage_tolerance.value_or(-1);
  RAMPART_RETURN_IF_ERROR(RequireOfQuery(tolerance >= 0 && tolerance < 1,
                                         "stage_tolerance: is required, and must be in [0, 1)"));
  RAMPART_RETURN_IF_ERROR(
      RequireOfQuery(query.population >= 1 && query.population <= kMaxPopulation,
                     "population: must be from 1 to 10^12"));
  RAMPART_RETURN_IF_ERROR(RequireOfQuery(query.max_fraction > 0 && query.max_fraction < 1,
                                         "max_fraction: must be in (0, 1)"));
  return RequireOfQuery(query.effective_draws >= 0 && std::isfinite(query.effective_draws),
                        "effective_draws: must be a finite number, at least 0");
}

std::string ExplainDraws(const DrawsRecommendation& answer, std::int64_t cap, double tolerance) {
  if (answer.surviving_draws == 0) return "Treat nobody: the budget is spent in every draw.";
  const std::string action =
      answer.safe_units == 0
          ? "Treat nobody"
          : absl::StrCat("Treat ", FormatNumber(static_cast<double>(answer.safe_units)),
                         answer.safe_units == 1 ? " unit (" : " units (",
                         FormatPercent(answer.treatment_fraction), ")");
  if (answer.too_few_draws) {
    return absl::StrCat(action, ": the draws are too few to vouch for the ",
                        FormatNumber(static_cast<double>(answer.nominal_units)),
                        " that they suggest, so send more.");
  }
  if (answer.safe_units == cap) return absl::StrCat(action, ": max_fraction allows no more.");
  return absl::StrCat(action, ": with more, the chance of an overrun could pass ",
                      FormatPercent(tolerance), ".");
}

}  // namespace

absl::StatusOr<DrawsRecommendation> RecommendFromDraws(const DrawsQuery& query) {
  RAMPART_RETURN_IF_ERROR(ValidateDrawsQuery(query));
  const auto count = static_cast<double>(query.draws.unit_gain_means.size());
  const double efficiency =
      query.effective_draws > 0 ? std::min(query.effective_draws / count, 1.0) : 1;
  const DrawForecasts forecasts =
      ForecastFromDraws(query.draws, query.budget, kCallerDrawsConfidence, efficiency);

  const double ration = query.stage_budget.value_or(query.budget);
  const double tolerance = *query.stage_tolerance;
  const std::int64_t cap = UnitCap(query.max_fraction, query.population);
  const Constraint nominal{.forecast = forecasts.nominal, .allowed_loss = ration};
  const Constraint cautious{.forecast = forecasts.cautious, .allowed_loss = ration};

  DrawsRecommendation answer{.safe_units = LargestSafeSize({&cautious, 1}, tolerance, cap),
                             .nominal_units = LargestSafeSize({&nominal, 1}, tolerance, cap),
                             .surviving_draws = forecasts.surviving_draws};
  const auto units = static_cast<double>(answer.safe_units);
  answer.treatment_fraction = units / static_cast<double>(query.population);
  answer.stage_risk = answer.safe_units > 0 ? cautious.Risk(units) : 0;
  // One unit is within rounding, unless it is the only one.
  const double rounding = answer.safe_units > 0 ? 1 : 0;
  answer.too_few_draws =
      units + rounding < (1 - kTolerableShrinkage) * static_cast<double>(answer.nominal_units);
  answer.explanation = ExplainDraws(answer, cap, tolerance);
  return answer;
}

}  // namespace rampart
