#include <algorithm>
#include <array>
#include <cmath>
#include <functional>

#include "core/stats/random.h"
#include "tests/core/ramp/rollout_fixture.h"

namespace rampart::test {
namespace {

using absl::StatusCode;

TEST(Settings, EachBadValueIsRefusedByName) {
  const auto refuses = [](const char* message, const std::function<void(RolloutConfig&)>& spoil) {
    RolloutConfig config = Checkout();
    spoil(config);
    EXPECT_THAT(Rollout::Create(config), FailsWith(StatusCode::kInvalidArgument, message));
  };
  refuses("positive loss", [](auto& c) { c.metrics[0].budget = -500; });
  refuses(".budget", [](auto& c) { c.metrics[0].budget = std::nan(""); });
  refuses("stage_budgets[1]", [](auto& c) { c.metrics[0].stage_budgets = {400, 600}; });
  refuses("direction", [](auto& c) { c.metrics[0].direction = Direction::kUnspecified; });
  refuses("baseline_variance", [](auto& c) { c.metrics[0].baseline_variance = 0; });
  refuses("control_prior.variance", [](auto& c) { c.metrics[0].control_prior = Prior{}; });
  refuses("unique", [](auto& c) { c.metrics.push_back(c.metrics[0]); });
  refuses("control characters", [](auto& c) { c.metrics[0].name = "a\nb"; });
  refuses("at most 16", [](auto& c) { c.metrics.resize(17); });
  refuses("risk_tolerance: must be in [0, 1)", [](auto& c) { c.risk_tolerance = 1; });
  refuses("planned_stages", [](auto& c) { c.planned_stages = 0; });
  refuses("stage_population", [](auto& c) { c.stage_population = -1; });
  refuses("max_fraction", [](auto& c) { c.max_fraction = 1; });
  refuses("rising order", [](auto& c) { c.allowed_fractions = {0.2, 0.1}; });
  refuses("needs MODEL_GENERAL", [](auto& c) { c.general.seed = 1; });
  refuses("stage_tolerances", [](auto& c) { c.stage_tolerances = {0.01}; });
  refuses("only 0.05 of risk_tolerance", [](auto& c) {
    c.tolerance_schedule = ToleranceSchedule::kExplicit;
    c.stage_tolerances = {0.03, 0.03};
  });
}

TEST(Stages, MustComeInOrder) {
  Rollout rollout = Must(Rollout::Create(Checkout()));
  RunSafely(rollout, 1, 0);
  const StageData data{.metrics = {Sample(10, 0)}};
  EXPECT_THAT(rollout.Record({1, data}), FailsWith(StatusCode::kAlreadyExists, "next stage is 2"));
  EXPECT_THAT(rollout.Record({3, data}), FailsWith(StatusCode::kFailedPrecondition, "order"));
  EXPECT_THAT(rollout.Record({0, data}), FailsWith(StatusCode::kInvalidArgument, "stage"));
}

TEST(Stages, CumulativeTotalsGiveTheSameAnswersAsIncrements) {
  Rollout by_stage = Must(Rollout::Create(Checkout()));
  Rollout by_total = by_stage;
  MetricSample total;
  for (const MetricSample& sample : {Sample(13, -1), Sample(0, 0), Sample(80, 0.5)}) {
    RecordNext(by_stage, sample);
    total.control.Merge(sample.control);
    total.treatment.Merge(sample.treatment);
    Must(by_total.Record(
        {.stage = by_stage.recorded_stages(), .data = {.metrics = {total}}, .cumulative = true}));
    EXPECT_EQ(Next(by_total).safe_units, Next(by_stage).safe_units);
    EXPECT_NEAR(BudgetOf(by_total).remaining, BudgetOf(by_stage).remaining, 1e-9);
  }
  EXPECT_THAT(
      by_total.Record({.stage = 4, .data = {.metrics = {Sample(13, 0)}}, .cumulative = true}),
      FailsWith(StatusCode::kInvalidArgument, "must not fall"));
}

TEST(Drift, BelievesAReleaseThatIsFarWorseThanItsPrior) {
  for (const bool first_stage_is_fine : {false, true}) {
    RolloutConfig config = Checkout();
    config.metrics[0].control_prior = config.metrics[0].treatment_prior = Prior{0, 1e-4};
    Rollout rollout = Must(Rollout::Create(config));
    if (first_stage_is_fine) RecordNext(rollout, Sample(250, 0));
    RecordNext(rollout, Sample(20, -20));
    EXPECT_LT(Next(rollout).safe_units, 5);
    EXPECT_NEAR(BudgetOf(rollout).remaining, 100, 25);
  }
}

TEST(Drift, ReportsTheAverageEffectAndNotTheLastStages) {
  Rollout rollout = Must(Rollout::Create(Checkout()));
  for (const double effect : {2, 2, 2, -2}) RecordNext(rollout, Sample(250, effect));
  EXPECT_NEAR(BudgetOf(rollout).effect, 1, 0.05);
  EXPECT_GT(BudgetOf(rollout).effect_interval.lower, 0.5);
}

TEST(Drift, AHugeBudgetStaysAtTheCap) {
  RolloutConfig config = Checkout();
  config.metrics[0].budget = 1e9;
  Rollout rollout = Must(Rollout::Create(config));
  RunSafely(rollout, 1, 0);
  EXPECT_EQ(Next(rollout).safe_units, 250);
}

TEST(Reconfigure, ChangesWhatIsAheadAndNothingElse) {
  RolloutConfig config = Checkout();
  config.metrics[0].stage_budgets = {400, 400, 400};
  Rollout rollout = Must(Rollout::Create(config));
  RunSafely(rollout, 2, -0.5);
  const auto change = [&](const std::function<void(RolloutConfig&)>& edit) {
    RolloutConfig next = rollout.config();
    edit(next);
    return rollout.Reconfigure(next);
  };
  EXPECT_THAT(change([](auto& c) { c.risk_tolerance = 0.5; }),
              FailsWith(StatusCode::kInvalidArgument, "risk_tolerance: cannot be changed"));
  EXPECT_THAT(change([](auto& c) { c.metrics[0].stage_budgets[1] = 450; }),
              FailsWith(StatusCode::kFailedPrecondition, "stage 2 is recorded"));
  EXPECT_THAT(change([](auto& c) {
                c.tolerance_schedule = ToleranceSchedule::kExplicit;
                c.stage_tolerances = {0, 0, 0.049};
              }),
              FailsWith(StatusCode::kFailedPrecondition, "is left"));
  EXPECT_EQ(rollout.config(), config);

  const std::int64_t before = Next(rollout).safe_units;
  EXPECT_THAT(change([](auto& c) { c.metrics[0].stage_budgets[2] = 500; }), IsOk());
  EXPECT_GT(Next(rollout).safe_units, before);
  EXPECT_THAT(change([](auto& c) { c.metrics[0].budget = c.metrics[0].stage_budgets[2] = 20; }),
              IsOk());
  EXPECT_EQ(Next(rollout).verdict, Verdict::kOutOfBudget);
}

TEST(Replay, KeepsTheChargeAndTheVerdictThatWereRecorded) {
  Rollout rollout = Must(Rollout::Create(Checkout()));
  ASSERT_THAT(rollout.Replay({1, {.metrics = {Sample(13, 0)}}},
                             {.risk = {.charged = 0.04}, .verdict = Verdict::kRollBack}),
              IsOk());
  EXPECT_NEAR(rollout.EstimateBudget().remaining_tolerance, 1 - 0.95 / 0.96, 1e-15);
  EXPECT_EQ(Next(rollout).verdict, Verdict::kRollBack);
}

TEST(Restore, RefusesNumbersThatDoNotFit) {
  SavedRollout saved = Must(Rollout::Create(Checkout())).Save();
  saved.numbers.pop_back();
  EXPECT_THAT(Rollout::Restore(Checkout(), saved), FailsWith(StatusCode::kDataLoss, "fit"));
}

template <std::size_t kSize>
double Pick(Random& random, const std::array<double, kSize>& values) {
  return values.at(random() % kSize);
}

Moments ExtremeArm(Random& random) {
  const double count = Pick(random, std::array{0.0, 1e-9, 1.0, 1.000001, 7.0, 1e4, 1e15});
  const double mean = Pick(random, std::array{0.0, 1e-300, -1.0, 3.0, 1e9, -1e30, 1e30});
  return Moments::FromSummary(count, mean, Pick(random, std::array{0.0, 1e-300, 1.0, 1e59}));
}

RolloutConfig ExtremeSettings(Random& random) {
  constexpr std::array kVariances = {1.1e-60, 1.0, 1e60};
  RolloutConfig config = Checkout(random() % 3 == 0 ? ModelKind::kPooled : ModelKind::kDrift);
  config.stage_population = static_cast<std::int64_t>(Pick(random, std::array{1.0, 500.0, 1e12}));
  config.risk_tolerance = Pick(random, std::array{0.0, 1e-300, 0.05, 0.999999});
  if (config.model == ModelKind::kDrift) {
    config.returning_correlation = Pick(random, std::array{0.0, 0.999999});
  }
  MetricConfig& metric = config.metrics[0];
  metric.budget = Pick(random, std::array{1e-30, 500.0, 1e30});
  metric.baseline_variance = Pick(random, kVariances);
  metric.control_prior->variance = Pick(random, kVariances);
  metric.treatment_prior->variance = Pick(random, kVariances);
  return config;
}

TEST(ExtremeInputs, LeaveAFiniteStateThatRestoresAndReplaysExactly) {
  for (int trial = 0; trial < 3000; ++trial) {
    SCOPED_TRACE(trial);
    Random random(9, trial);
    const RolloutConfig config = ExtremeSettings(random);
    Rollout rollout = Must(Rollout::Create(config));
    Rollout replayed = rollout;
    for (int stage = 1; stage <= 8; ++stage) {
      const StageReport report{stage, {.metrics = {{ExtremeArm(random), ExtremeArm(random)}}}};
      ASSERT_THAT(replayed.Replay(report, Must(rollout.Record(report))), IsOk());
    }
    const MetricBudget budget = BudgetOf(rollout);
    for (const double number :
         {budget.remaining, budget.remaining_plug_in, budget.remaining_interval.lower,
          budget.effect_interval.upper, budget.overrun_probability, Next(rollout).stage_risk}) {
      ASSERT_TRUE(std::isfinite(number));
    }
    ASSERT_EQ(replayed.Save(), rollout.Save());
    ASSERT_EQ(Next(Must(Rollout::Restore(config, rollout.Save()))), Next(rollout));
  }
}

TEST(Rollout, RefusesANullModel) {
  EXPECT_THAT(Rollout::CreateWithModel(Checkout(), nullptr),
              FailsWith(StatusCode::kInvalidArgument, "model"));
}

}  // namespace
}  // namespace rampart::test
