#include "core/model/general/general_model.h"

#include "core/config/limits.h"
#include "core/stats/random.h"
#include "tests/core/general/fixtures.h"

namespace rampart::test {
namespace {

constexpr auto kInvalid = absl::StatusCode::kInvalidArgument;

MetricConfig Revenue(const char* name = "revenue") {
  return Metric(name, MetricKind::kContinuous, 10, 100);
}

MetricConfig Errors(MetricKind kind, double baseline) {
  MetricConfig metric = Metric("errors", kind, baseline);
  metric.direction = Direction::kLowerIsBetter;
  return metric;
}

MetricBudget FirstBudget(const Rollout& rollout) { return rollout.EstimateBudget().metrics[0]; }

double Width(const Interval& interval) { return interval.upper - interval.lower; }

TEST(GeneralModel, GivesTheSameAnswersAgainAndAfterARestore) {
  const RolloutConfig config = GeneralSettings({Revenue(), Errors(MetricKind::kBinary, 0.01)},
                                               50'000, 1'000'000, CostKind::kLossAverse);
  const StageData stage{{Arms(9000, 10, 100, 9, 100), Arms(9000, 0.01, 100, 0.02, 0.01)}};
  const Rollout whole = RolloutAfter(config, {stage, stage});
  Rollout restored = Must(Rollout::Restore(config, RolloutAfter(config, {stage}).Save()));
  Must(restored.Record({.stage = 2, .data = stage}));
  EXPECT_GT(SafeUnits(whole), 0);
  EXPECT_EQ(restored.Save(), whole.Save());
  EXPECT_EQ(Must(Must(Rollout::Restore(config, whole.Save())).Recommend()),
            Must(whole.Recommend()));

  RolloutConfig reseeded = config;
  reseeded.general.seed = 1;
  EXPECT_NE(RolloutAfter(reseeded, {stage, stage}).EstimateBudget(), whole.EstimateBudget());
}

TEST(GeneralModel, AnswersZeroWhenNoDrawSurvives) {
  const Rollout rollout = RolloutAfter(GeneralSettings({Revenue()}, 1000, 100'000),
                                       {{{Arms(10'000, 10, 10'000, 5, 100)}}});
  EXPECT_EQ(SafeUnits(rollout), 0);
  EXPECT_EQ(FirstBudget(rollout).overrun_probability, 1);
  EXPECT_NEAR(FirstBudget(rollout).remaining, -49'000, 100);
  EXPECT_NEAR(FirstBudget(rollout).remaining_plug_in, -49'000, 100);
  EXPECT_NEAR(FirstBudget(rollout).effect, -5, 0.01);
}

TEST(GeneralModel, ForecastsOnlyFromDrawsInWhichTheBudgetIsNotSpent) {
  // The loss is normal about the budget, with a deviation of 1,414, so its better half is left.
  const RolloutConfig config = GeneralSettings({Revenue()}, 10'000, 100'000);
  const auto model = Must(MakeGeneralModel(config));
  ASSERT_THAT(model->Observe(config, {{Arms(10'000, 10, 10'000, 9, 100)}}, {}), IsOk());
  EXPECT_NEAR(model->Estimate(config, 0).overrun_probability, 0.5, 0.02);
  EXPECT_NEAR(model->ForecastNextStage(config, 0).components[0].mean0, -10'000 + 0.798 * 1414, 60);
}

TEST(GeneralModel, DrawsAgainWhenTheBudgetIsRaised) {
  RolloutConfig config = GeneralSettings({Revenue()}, 1000, 100'000);
  Rollout rollout = RolloutAfter(config, {{{Arms(10'000, 10, 10'000, 5, 100)}}});
  config.metrics[0].budget = 100'000;
  ASSERT_THAT(rollout.Reconfigure(config), IsOk());
  EXPECT_GT(SafeUnits(rollout), 1000);
}

TEST(GeneralModel, KeepsWhatWasSpentWhenTheTreatmentIsRevised) {
  Rollout rollout = RolloutAfter(GeneralSettings({Revenue()}, 100'000, 100'000),
                                 {{{Arms(10'000, 10, 10'000, 5, 100)}}});
  const MetricBudget before = FirstBudget(rollout);
  ASSERT_THAT(rollout.ReviseTreatment(), IsOk());
  EXPECT_NEAR(FirstBudget(rollout).remaining, before.remaining, 50);
  EXPECT_NEAR(Width(FirstBudget(rollout).remaining_interval), Width(before.remaining_interval),
              300);
  EXPECT_NEAR(FirstBudget(rollout).effect, 0, 0.4);

  Must(rollout.Record({.stage = 2, .data = {{Arms(10'000, 10, 10'000, 11, 100)}}}));
  EXPECT_NEAR(FirstBudget(rollout).remaining, before.remaining + 10'000, 100);
  EXPECT_NEAR(FirstBudget(rollout).effect, 1, 0.01);
}

TEST(GeneralModel, StopsAtTheDeadlineAndChangesNothing) {
  RolloutConfig config = GeneralSettings({Revenue()}, 1000, 1000);
  Rollout rollout = Must(Rollout::Create(config));
  const SavedRollout before = rollout.Save();
  int polls = 0;
  EXPECT_THAT(rollout.Record({.stage = 1, .data = {{Arms(900, 10, 10, 10, 100)}}},
                             [&] { return ++polls == 3; }),
              FailsWith(absl::StatusCode::kDeadlineExceeded, "general.draws"));
  EXPECT_EQ(polls, 3);
  EXPECT_EQ(rollout.Save(), before);

  config.general.draws = kMaxDraws + 1;
  EXPECT_THAT(Rollout::Create(config), FailsWith(kInvalid, "general.draws"));
}

TEST(GeneralModel, SeesHarmThatARisingBaselineHidesFromPooledArms) {
  // Pooled, the treated average 19.8 and the controls 15.2.
  const Rollout rollout =
      RolloutAfter(GeneralSettings({Revenue()}, 20'000, 100'000),
                   {{{Arms(99'000, 10, 1000, 9, 100)}}, {{Arms(90'000, 21, 9000, 20, 100)}}});
  EXPECT_NEAR(FirstBudget(rollout).effect, -1, 0.02);
  EXPECT_NEAR(FirstBudget(rollout).remaining, 10'000, 100);
}

TEST(GeneralModel, DoesNotTakeAMisjudgedBaselineForAGain) {
  for (const MetricKind kind : {MetricKind::kContinuous, MetricKind::kCount}) {
    MetricConfig latency = Errors(kind, 10);
    latency.known_variance = {{10, 10}};
    const Rollout rollout = RolloutAfter(GeneralSettings({latency}, 100'000, 100'000),
                                         {{{Arms(100'000, 1000, 0, 0, 10)}}});
    EXPECT_LT(SafeUnits(rollout), 20);
  }
}

TEST(GeneralModel, KeepsItsPrecisionWithMeansNearABillion) {
  const auto size_about = [](double mean) {
    const MetricConfig metric =
        WithPriors(Metric("m", MetricKind::kContinuous, mean, 100), {mean, 50});
    return SafeUnits(RolloutAfter(GeneralSettings({metric}, 20'000, 100'000),
                                  {{{Arms(9000, mean, 1000, mean - 0.1, 100)}}}));
  };
  EXPECT_GT(size_about(0), 1000);
  EXPECT_NEAR(size_about(1e9), size_about(0), 1);
}

TEST(GeneralModel, HonoursAKnownVarianceOverTheSamples) {
  for (const MetricKind kind : {MetricKind::kContinuous, MetricKind::kCount, MetricKind::kBinary}) {
    MetricConfig metric = Metric("m", kind, 0.5, 0.25);
    metric.known_variance = {{4, 4}};
    const Rollout rollout = RolloutAfter(GeneralSettings({metric}, 1000, 100'000),
                                         {{{Arms(20'000.5, 0.5, 20'000.5, 0.5, 0.25)}}});
    EXPECT_NEAR(Width(FirstBudget(rollout).effect_interval), 2 * 1.96 * std::sqrt(8 / 20'000.0),
                0.003);
  }
}

TEST(GeneralModel, WidensWithCountsThatComeInBursts) {
  const auto width_with = [](double variance) {
    return Width(
        FirstBudget(RolloutAfter(GeneralSettings({Errors(MetricKind::kCount, 2)}, 1000, 100'000),
                                 {{{Arms(10'000, 2, 10'000, 2, variance)}}}))
            .effect_interval);
  };
  EXPECT_NEAR(width_with(2), 2 * 1.96 * 0.02, 0.003);
  EXPECT_NEAR(width_with(50) / width_with(2), 5, 0.2);
}

TEST(GeneralModel, NeverTakesUnitsWithoutEventsForCertainty) {
  for (const MetricKind kind : {MetricKind::kBinary, MetricKind::kCount}) {
    for (const MetricConfig& metric :
         {Errors(kind, 0), Errors(kind, 1e-6), WithPriors(Errors(kind, 1e-6), {1e-9, 1e-3})}) {
      const RolloutConfig config = GeneralSettings({metric}, 500, 10'000'000);
      EXPECT_GT(SafeUnits(RolloutAfter(config, {})), 0);
      EXPECT_LT(SafeUnits(RolloutAfter(config, {})), 2000);
      // A rate of 1% shows no event in 100 units more than a third of the time.
      const Rollout rollout = RolloutAfter(config, {{{Arms(1e6, 0, 100, 0, 0)}}});
      EXPECT_GT(SafeUnits(rollout), 100);
      EXPECT_LT(SafeUnits(rollout) * 0.01, 500);
    }
  }
}

TEST(GeneralModel, KeepsThePriorsVarianceWhenItMovesATinyMean) {
  const MetricConfig metric = WithPriors(Errors(MetricKind::kBinary, 0.001), {0.001, 0.001});
  const double budget = 1e6;
  EXPECT_NEAR(SafeUnits(RolloutAfter(GeneralSettings({metric}, budget, 100'000'000), {})) /
                  CantelliSize({.variance2 = 0.002}, budget),
              1, 0.05);
}

TEST(GeneralModel, RefusesAPriorMeanThatTheMetricCannotHave) {
  EXPECT_THAT(Rollout::Create(
                  GeneralSettings({WithPriors(Errors(MetricKind::kBinary, 0), {1.5, 1})}, 1, 9)),
              FailsWith(kInvalid, "control_prior.mean"));
  EXPECT_THAT(
      Rollout::Create(GeneralSettings({WithPriors(Errors(MetricKind::kCount, 0), {-1, 1})}, 1, 9)),
      FailsWith(kInvalid, "control_prior.mean"));
}

TEST(GeneralModel, CountsEveryEventOfABinaryStageWhoseMeanExceedsOne) {
  const RolloutConfig config = GeneralSettings({Errors(MetricKind::kBinary, 0.1)}, 500, 1000);
  const auto model = Must(MakeGeneralModel(config));
  ASSERT_THAT(model->Observe(config, {{Arms(10'000, 0.1, 10, 3, 0.1)}}, {}), IsOk());
  EXPECT_NEAR(model->Estimate(config, 0).total_gain, -29, 0.1);
}

StageData CorrelatedStage(std::optional<double> correlation) {
  StageData stage{{Arms(10'000, 10, 10'000, 10, 100), Arms(10'000, 10, 10'000, 10, 100)}};
  if (correlation) stage.covariances = {{0, 1, 100 * *correlation, 100 * *correlation}};
  return stage;
}

const RolloutConfig& SumOfTwo() {
  static const RolloutConfig config =
      GeneralSettings({Revenue("a"), Revenue("b")}, 1e6, 100'000'000, CostKind::kWeightedSum);
  return config;
}

TEST(GeneralModel, CarriesCovariancesIntoTheEffectOfASum) {
  for (const double correlation : {-0.9, 0.0, 0.9}) {
    const Rollout rollout = RolloutAfter(SumOfTwo(), {CorrelatedStage(correlation)});
    EXPECT_NEAR(Width(FirstBudget(rollout).effect_interval) / std::sqrt(0.04 * (1 + correlation)),
                2 * 1.96, 0.2);
  }
}

TEST(GeneralModel, TakesMetricsWithoutCovariancesAsMovingTogether) {
  EXPECT_NEAR(SafeUnits(RolloutAfter(SumOfTwo(), {CorrelatedStage(std::nullopt)})) /
                  SafeUnits(RolloutAfter(SumOfTwo(), {CorrelatedStage(1)})),
              1, 0.05);
}

TEST(GeneralModel, RefusesCovariancesThatNoSampleCanHave) {
  EXPECT_THAT(RolloutAfter(SumOfTwo(), {}).Record({.stage = 1, .data = CorrelatedStage(1.1)}),
              FailsWith(kInvalid, "covariance"));

  RolloutConfig three = SumOfTwo();
  three.metrics.push_back(Revenue("c"));
  const StageData stage{std::vector(3, Arms(100, 10, 100, 10, 100)),
                        {{0, 1, 0, -90}, {0, 2, 0, -90}, {1, 2, 0, -90}}};
  EXPECT_THAT(RolloutAfter(three, {}).Record({.stage = 1, .data = stage}),
              FailsWith(kInvalid, "treatment covariances contradict each other"));
}

TEST(GeneralModel, TakesAnyStageWithinTheLimitsAndStaysRestorable) {
  const std::vector<double> counts = {0, 1e-9, 0.4, 1, 2.5, 1e4, 1e15};
  const std::vector<double> sizes = {0, 1e-30, 1e-6, 1, 1e9, 1e30};
  for (int trial = 0; trial < Repeats(300); ++trial) {
    Random random(4, trial);
    const auto any = [&](const std::vector<double>& of) { return of[random() % of.size()]; };
    const auto any_variance = [&] { return std::pow(std::max(any(sizes), 2e-30), 2) / 2; };
    const auto any_mean = [&](MetricKind kind) {
      return kind == MetricKind::kBinary ? std::min(any(sizes), 1.0) : any(sizes);
    };
    std::vector<MetricConfig> metrics;
    for (const char* name : {"a", "b", "c"}) {
      const auto kind = static_cast<MetricKind>(random() % 4 % 3);
      metrics.push_back(Metric(name, kind, any_mean(kind), any_variance()));
      if (random() % 2 == 0) metrics.back().treatment_prior = {any_mean(kind), any_variance()};
      if (random() % 4 == 0) metrics.back().known_variance = {{any_variance(), any_variance()}};
      if (trial % 4 != 0) metrics.back().weight = any({1e-12, 1, 1e12});
    }
    RolloutConfig config = GeneralSettings(metrics, 1000, 1000, static_cast<CostKind>(trial % 4));
    config.general.draws = kMinDraws;
    Rollout rollout = Must(Rollout::Create(config));
    for (int stage = 1; stage <= 3; ++stage) {
      StageData data;
      for (const MetricConfig& metric : metrics) {
        data.metrics.push_back(Arms(any(counts), any_mean(metric.kind), any(counts),
                                    any_mean(metric.kind), any_variance()));
      }
      ASSERT_THAT(rollout.Record({.stage = stage, .data = data}), IsOk()) << "trial " << trial;
    }
    ASSERT_THAT(Rollout::Restore(config, rollout.Save()), IsOk()) << "trial " << trial;
  }
}

}  // namespace
}  // namespace rampart::test
