#include "core/ramp/next_stage.h"

#include <algorithm>
#include <cmath>

#include "core/config/limits.h"
#include "core/ramp/shares.h"

namespace rampart {
namespace {

// How many of a guardrail's own units go with one unit of the experiment.
double UnitRatio(const RolloutConfig& config, std::size_t guardrail) {
  return config.GuardrailAt(guardrail).stage_population /
         static_cast<double>(config.stage_population);
}

double TreatedUnits(const RolloutConfig& config, const StageData& observed, std::size_t guardrail) {
  if (!config.HasCombinedCost()) return observed.metrics[guardrail].treatment.count();
  double most = 0;
  for (const MetricSample& sample : observed.metrics) {
    most = std::max(most, sample.treatment.count());
  }
  return most;
}

}  // namespace

NextStage::NextStage(const RolloutState& state, std::int64_t population)
    : state_(state),
      config_(*state.config),
      population_(population),
      cap_(UnitCap(config_.max_fraction, population)),
      allowance_(state.ledger.Allowance(config_, number())) {}

const NextStage::Constraints& NextStage::constraints() const {
  if (!constraints_.empty()) return constraints_;
  for (std::size_t i = 0; i < config_.GuardrailCount(); ++i) {
    constraints_.push_back(
        {state_.model->ForecastNextStage(config_, i), config_.GuardrailAt(i).Ration(number())});
    const double ratio = UnitRatio(config_, i);
    for (ForecastComponent& component : constraints_.back().forecast.components) {
      component.mean1 *= ratio;
      component.variance1 *= ratio;
      component.variance2 *= ratio * ratio;
    }
  }
  return constraints_;
}

double NextStage::UnitsAt(double fraction) const {
  const double units = fraction * static_cast<double>(population_);
  const double whole = std::round(units);
  return std::abs(units - whole) <= 1e-14 * units ? whole : units;
}

double NextStage::RiskAt(double fraction) const {
  return fraction > 0 ? JointRisk(constraints(), UnitsAt(fraction)) : 0;
}

bool NextStage::IsSafe(double fraction) const {
  return fraction == 0 || (allowance_ > 0 && RiskAt(fraction) <= allowance_);
}

void NextStage::FindSafeSize(Advice& advice) const {
  const auto risk = [&] {
    const auto units = static_cast<double>(advice.safe_units);
    return units > 0 ? JointRisk(constraints(), units) : 0;
  };
  advice.safe_units = state_.largest_safe_size.Get([this] {
    return LargestSafeSize(constraints(), allowance_,
                           UnitCap(config_.max_fraction, kMaxPopulation));
  });
  if (advice.safe_units <= cap_) {
    advice.stage_risk = state_.risk_at_largest.Get(risk);
  } else {
    advice.safe_units = LargestSafeSize(constraints(), allowance_, cap_);
    advice.stage_risk = risk();
  }
}

// A size below a safe one need not be safe, so each rounding is checked again.
double NextStage::LargestSafeShare(double ceiling) const {
  while (true) {
    const double share = RoundDownToStep(config_, ceiling);
    if (IsSafe(share)) return share;
    const auto below = static_cast<std::int64_t>(std::ceil(UnitsAt(share))) - 1;
    ceiling = static_cast<double>(LargestSafeSize(constraints(), allowance_, below)) /
              static_cast<double>(population_);
  }
}

Advice NextStage::Advise() const {
  Advice advice{.stage = number(), .population = population_, .stage_allowance = allowance_};
  FindSafeSize(advice);
  double share = static_cast<double>(advice.safe_units) / static_cast<double>(population_);
  if (share > 0 && HasSteps(config_)) {
    // Half of 501 units is 250, yet the step of 50% must stay within reach.
    share = LargestSafeShare(advice.safe_units == cap_ ? config_.max_fraction : share);
  }

  if (state_.conclusion == Conclusion::kRolledBack) {
    advice.verdict = Verdict::kRollBack;
  } else if (state_.conclusion == Conclusion::kPromoted) {
    advice.verdict = Verdict::kPromote;
    advice.treatment_fraction = 1;
  } else if (share == 0) {
    advice.verdict = Verdict::kOutOfBudget;
  } else if (state_.last_stage.quality != StageQuality::kSound) {
    advice.verdict = Verdict::kHold;
    advice.treatment_fraction = LargestSafeShare(std::min(share, state_.last_stage.hold_fraction));
  } else {
    advice.verdict =
        number() > config_.planned_stages ? Verdict::kInconclusive : Verdict::kContinue;
    advice.treatment_fraction = share;
  }
  return advice;
}

std::size_t NextStage::RiskiestGuardrail(double units) const {
  if (config_.GuardrailCount() == 1) return 0;
  const auto risk = [units](const Constraint& constraint) { return constraint.Risk(units); };
  return std::ranges::max_element(constraints(), {}, risk) - constraints().begin();
}

std::optional<int> NextStage::NextRationWithRoom() const {
  std::size_t rationed_stages = 0;
  for (std::size_t i = 0; i < constraints().size(); ++i) {
    rationed_stages = std::max(rationed_stages, config_.GuardrailAt(i).stage_budgets.size());
  }
  // Bounds the work on a long list of rations; the whole budgets are always tried.
  constexpr int kMostTries = 16;
  const int unrationed = static_cast<int>(rationed_stages) + 1;
  Constraints later = constraints();
  int tries = 0;
  for (int stage = number() + 1; stage <= unrationed; ++stage) {
    if (tries == kMostTries) stage = unrationed;
    bool rises = false;
    for (std::size_t i = 0; i < later.size(); ++i) {
      const double ration = config_.GuardrailAt(i).Ration(stage);
      rises = rises || ration > later[i].allowed_loss;
      later[i].allowed_loss = ration;
    }
    if (!rises) continue;
    ++tries;
    if (LargestSafeSize(later, state_.ledger.Allowance(config_, stage), cap_) > 0) return stage;
  }
  return std::nullopt;
}

RiskCharge NextStage::Price(const StageData& observed) const {
  double risk = 0;
  for (std::size_t i = 0; i < constraints().size(); ++i) {
    const double treated = TreatedUnits(config_, observed, i);
    if (treated == 0) continue;
    const Constraint whole{constraints()[i].forecast, config_.GuardrailAt(i).budget};
    risk += whole.Risk(treated / UnitRatio(config_, i));
  }
  return Ledger::Price(risk < 1 ? risk : 1, allowance_);
}

}  // namespace rampart
