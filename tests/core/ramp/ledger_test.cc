#include "core/ramp/ledger.h"

#include <cmath>

#include "tests/core/ramp/rollout_fixture.h"

namespace rampart::test {
namespace {

RolloutConfig WithSchedule(ToleranceSchedule schedule, double tolerance = 0.05) {
  RolloutConfig config = Checkout();
  config.tolerance_schedule = schedule;
  config.risk_tolerance = tolerance;
  return config;
}

// The chance of any overrun if each of `stages` takes its whole allowance.
double SpendEverything(const RolloutConfig& config, int stages) {
  Ledger ledger;
  double log_survival = 0;
  for (int stage = 1; stage <= stages; ++stage) {
    const RiskCharge charge = Ledger::Price(1, ledger.Allowance(config, stage));
    ledger.Charge(charge);
    log_survival += std::log1p(-charge.charged);
  }
  return -std::expm1(log_survival);
}

TEST(Ledger, EverySchedulePaysOutTheToleranceAndNoMore) {
  for (const double tolerance : {1e-9, 0.05, 0.9}) {
    for (const auto schedule : {ToleranceSchedule::kCarryOver, ToleranceSchedule::kUniform,
                                ToleranceSchedule::kInfinite}) {
      const double part = SpendEverything(WithSchedule(schedule, tolerance), 5000) / tolerance;
      EXPECT_LE(part, 1 + 1e-12);
      EXPECT_GT(part, 0.999);
    }
  }
}

TEST(Ledger, OnlyTheFiniteSchedulesEnd) {
  RolloutConfig listed = WithSchedule(ToleranceSchedule::kExplicit);
  listed.stage_tolerances = {0.01, 0.02};
  EXPECT_EQ(Ledger().Allowance(listed, 2), 0.02);
  EXPECT_EQ(Ledger().Allowance(listed, 3), 0);
  EXPECT_EQ(Ledger().Allowance(WithSchedule(ToleranceSchedule::kUniform), 11), 0);
  EXPECT_NEAR(Ledger().Allowance(Checkout(), 11), 1 - std::sqrt(0.95), 1e-15);
}

TEST(Ledger, CarriesOverWhatAStageDidNotUse) {
  Ledger thrifty;
  Ledger lavish;
  thrifty.Charge(Ledger::Price(0, 0.005));
  lavish.Charge(Ledger::Price(0.005, 0.005));
  EXPECT_GT(thrifty.Allowance(Checkout(), 2), lavish.Allowance(Checkout(), 2));
  EXPECT_NEAR(lavish.RemainingTolerance(Checkout()), 1 - 0.95 / 0.995, 1e-15);
}

TEST(Ledger, AddsUpRiskAboveTheAllowance) {
  Ledger ledger;
  ledger.Charge(Ledger::Price(0.105, 0.005));
  ledger.Charge(Ledger::Price(0.205, 0.005));
  EXPECT_NEAR(ledger.excess_risk(), 0.3, 1e-15);
}

}  // namespace
}  // namespace rampart::test
