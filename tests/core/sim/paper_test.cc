// The figures of Li, Mao and Bojinov, under their own settings.
#include <gtest/gtest.h>

#include <cmath>

#include "core/sim/catalog.h"
#include "tests/support/statistics.h"

namespace rampart::test {
namespace {

TEST(PaperFigure2, OverrunRatesMatchWithinMonteCarloError) {
  constexpr int kRuns = 5000;
  for (const auto& [scenario, printed] : PaperOverrunScenarios()) {
    const SimulationSummary summary = SimulateMany(scenario, TreatSafeUnits(), kRuns);
    // The paper's figure is from 5,000 runs too, so both sides have binomial error.
    const double deviation = std::sqrt(2 * printed * (1 - printed) / kRuns);
    EXPECT_NEAR(summary.Rate(summary.overruns), printed, 3.3 * deviation) << scenario.name;
  }
}

// The sum of the median shares once the effect has turned positive.
double LateShares(const Scenario& scenario) {
  const SimulationSummary summary = SimulateMany(scenario, TreatSafeUnits(), 2000);
  double sum = 0;
  for (std::size_t stage = 5; stage < 10; ++stage) sum += summary.shares[stage].median;
  return sum;
}

TEST(PaperFigure1, RationingSpeedsUpAReleaseThatTurnsGood) {
  Scenario plain = AsInThePaper(StandardScenario("npte"));
  plain.config.risk_tolerance = 0.01;
  EXPECT_GT(LateShares(WithRationedBudget(plain, 400, 5)), 1.2 * LateShares(plain));
  EXPECT_GT(LateShares(WithRationedTolerance(plain)), 1.2 * LateShares(plain));
}

TEST(PaperFigure1, ThompsonSamplingIgnoresTheBudget) {
  const Scenario npte = WithBanditPrior(StandardScenario("npte"));
  const SimulationSummary eager = SimulateMany(npte, ThompsonSampling(0.01), 500);
  EXPECT_GT(eager.overruns, MostPlausible(500, 0.05));
  EXPECT_GT(eager.shares[0].median, 0.4);
  EXPECT_EQ(SimulateMany(npte, ThompsonSampling(1), 500).shares[9].median, 0);
}

}  // namespace
}  // namespace rampart::test
