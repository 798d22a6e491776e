#include "tests/core/ramp/rollout_fixture.h"
#include "tests/support/paths.h"
#include "tests/support/scenario_files.h"

namespace rampart::test {
namespace {

TEST(Algorithm1, MatchesEveryStepOfTheReferenceRollouts) {
  int steps = 0;
  for (const auto& reference : ReadReferenceRollouts(SourceDir() / "tests/data/algorithm1.jsonl")) {
    Rollout rollout = Must(Rollout::Create(reference.config));
    const double slack = 1e-6 * reference.config.metrics[0].budget;
    for (const ReferenceStep& step : reference.steps) {
      SCOPED_TRACE(++steps);
      EXPECT_EQ(Must(rollout.Recommend(step.population)).safe_units, step.safe_units);
      RecordNext(rollout, step.observed);
      EXPECT_NEAR(BudgetOf(rollout).remaining, step.remaining, slack);
      EXPECT_NEAR(BudgetOf(rollout).remaining_plug_in, step.remaining_plug_in, slack);
    }
  }
  EXPECT_EQ(steps, 407);
}

}  // namespace
}  // namespace rampart::test
