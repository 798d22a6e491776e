#include "core/ramp/ledger.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "absl/strings/str_format.h"

namespace rampart {
namespace {

double HazardOf(double risk) { return -std::log1p(-risk); }
double RiskOf(double hazard) { return -std::expm1(-hazard); }

// 1 - sin(x) / x, by its series where the subtraction would cancel.
double OneMinusSinc(double x) {
  if (x > 0.05) return 1 - std::sin(x) / x;
  const double square = x * x;
  return square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72)));
}

// The g for which the product of 1 - (g / t)^2 over all t, sin(pi g) / (pi g), is 1 - tolerance.
double InfiniteScheduleScale(double tolerance) {
  double low = std::sqrt(6 * tolerance);
  double high = std::numbers::pi * std::sqrt(tolerance);
  for (int round = 0; round < 52; ++round) {
    const double middle = (low + high) / 2;
    (OneMinusSinc(middle) <= tolerance ? low : high) = middle;
  }
  return std::min(low / std::numbers::pi, 1 - 1e-12);
}

// What a schedule would charge at the most over all stages after `recorded_stages`.
double HazardAhead(const RolloutConfig& config, int recorded_stages) {
  const double whole = HazardOf(config.risk_tolerance);
  double hazard = 0;
  switch (config.tolerance_schedule) {
    case ToleranceSchedule::kCarryOver:
      break;
    case ToleranceSchedule::kUniform:
      hazard = whole * std::max(0, config.planned_stages - recorded_stages) / config.planned_stages;
      break;
    case ToleranceSchedule::kExplicit:
      for (std::size_t i = recorded_stages; i < config.stage_tolerances.size(); ++i) {
        hazard += HazardOf(config.stage_tolerances[i]);
      }
      break;
    case ToleranceSchedule::kInfinite: {
      const double scale = InfiniteScheduleScale(config.risk_tolerance);
      hazard = whole;
      for (int stage = 1; stage <= recorded_stages; ++stage) {
        hazard -= HazardOf(std::pow(scale / stage, 2));
      }
    }
  }
  return hazard;
}

}  // namespace

double Ledger::RemainingHazard(const RolloutConfig& config) const {
  return std::max(0.0, HazardOf(config.risk_tolerance) - spent_hazard_);
}

double Ledger::RemainingTolerance(const RolloutConfig& config) const {
  return spent_hazard_ == 0 ? config.risk_tolerance : RiskOf(RemainingHazard(config));
}

double Ledger::Allowance(const RolloutConfig& config, int stage) const {
  const int stages_left = config.planned_stages - stage + 1;
  const auto index = static_cast<std::size_t>(stage - 1);
  switch (config.tolerance_schedule) {
    case ToleranceSchedule::kCarryOver:
      return RiskOf(RemainingHazard(config) / std::max(stages_left, 2));
    case ToleranceSchedule::kUniform:
      return stages_left > 0 ? RiskOf(HazardOf(config.risk_tolerance) / config.planned_stages) : 0;
    case ToleranceSchedule::kExplicit:
      return index < config.stage_tolerances.size() ? config.stage_tolerances[index] : 0;
    case ToleranceSchedule::kInfinite:
      return std::pow(InfiniteScheduleScale(config.risk_tolerance) / stage, 2);
  }
  return 0;
}

RiskCharge Ledger::Price(double risk, double allowance) {
  return {.allowance = allowance,
          .charged = std::min(risk, allowance),
          .excess = std::max(0.0, risk - allowance)};
}

void Ledger::Charge(const RiskCharge& charge) {
  spent_hazard_ += HazardOf(charge.charged);
  excess_risk_ = std::min(1.0, excess_risk_ + charge.excess);
}

absl::Status Ledger::CheckSchedule(const RolloutConfig& config, int recorded_stages) const {
  const double needed = HazardAhead(config, recorded_stages);
  // The slack forgives tolerances that were written out to ten digits.
  if (needed <= RemainingHazard(config) + 1e-9 * HazardOf(config.risk_tolerance)) {
    return absl::OkStatus();
  }
  const bool listed = config.tolerance_schedule == ToleranceSchedule::kExplicit;
  return {recorded_stages == 0 ? absl::StatusCode::kInvalidArgument
                               : absl::StatusCode::kFailedPrecondition,
          absl::StrFormat("%s: the stages ahead would take a risk of %.10g together, but only "
                          "%.10g of risk_tolerance is left",
                          listed ? "stage_tolerances" : "tolerance_schedule", RiskOf(needed),
                          RemainingTolerance(config))};
}

}  // namespace rampart
