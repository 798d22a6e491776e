// Awkward data that users of other rollout tools have reported.
#include <cmath>
#include <limits>

#include "tests/core/ramp/rollout_fixture.h"

namespace rampart::test {
namespace {

using testing::HasSubstr;

class FieldData : public testing::TestWithParam<ModelKind> {
 protected:
  Rollout rollout_ = Must(Rollout::Create(Checkout(GetParam())));
};

INSTANTIATE_TEST_SUITE_P(Models, FieldData, testing::Values(ModelKind::kDrift, ModelKind::kPooled),
                         [](const auto& each) {
                           return each.param == ModelKind::kDrift ? "drift" : "pooled";
                         });

TEST_P(FieldData, TenEmptyStagesHoldAndSpendNothing) {
  const double first_share = Next(rollout_).treatment_fraction;
  for (int stage = 0; stage < 10; ++stage) RecordNext(rollout_, {});
  EXPECT_EQ(Next(rollout_).verdict, Verdict::kHold);
  EXPECT_THAT(Next(rollout_).explanation, HasSubstr("no data"));
  EXPECT_EQ(Next(rollout_).treatment_fraction, first_share);
  EXPECT_EQ(BudgetOf(rollout_).remaining, 500);
  EXPECT_EQ(rollout_.EstimateBudget().remaining_tolerance, 0.05);
}

TEST_P(FieldData, AControlOnlyStageCostsNothing) {
  const StageReceipt receipt = RecordNext(rollout_, Sample(0, 0));
  EXPECT_EQ(receipt.risk.charged, 0);
  EXPECT_EQ(receipt.verdict, Verdict::kContinue);
  EXPECT_EQ(BudgetOf(rollout_).remaining, 500);
}

TEST_P(FieldData, BadNumbersAreRefusedByNameAndChangeNothing) {
  constexpr double kInfinity = std::numeric_limits<double>::infinity();
  RunSafely(rollout_, 1, 0);
  const SavedRollout before = rollout_.Save();
  const auto refuses = [&](double count, double mean, double variance, const char* field) {
    const MetricSample sample{Sample(10, 0).control, Moments::FromSummary(count, mean, variance)};
    EXPECT_THAT(rollout_.Record({.stage = 2, .data = {.metrics = {sample}}}),
                FailsWith(absl::StatusCode::kInvalidArgument, field));
  };
  refuses(10, std::nan(""), 1, "treatment.mean");
  refuses(10, -kInfinity, 1, "treatment.mean");
  refuses(10, 1e300, 1, "treatment.mean");
  refuses(10, 0, std::nan(""), "treatment.variance");
  refuses(10, 0, kInfinity, "treatment.variance");
  refuses(10, 0, -1, "treatment.variance");
  refuses(-10, 0, 1, "treatment.count");
  EXPECT_EQ(rollout_.Save(), before);
}

TEST_P(FieldData, OneTreatedUnitCountsButTeachesNoVariance) {
  Rollout other = rollout_;
  RecordNext(rollout_, {Sample(1, 0).control, Moments::FromSummary(1, -8, 0)});
  RecordNext(other, {Sample(1, 0).control, Moments::FromSummary(1, -8, 1e6)});
  EXPECT_NEAR(BudgetOf(rollout_).remaining, 492, 0.5);
  EXPECT_EQ(Next(rollout_), Next(other));
  EXPECT_LT(BudgetOf(rollout_).effect_interval.lower, -12);
}

TEST_P(FieldData, AStageWithoutControlIsAnOverridePricedByTheForecast) {
  RunSafely(rollout_, 2, -0.2);
  const double before = BudgetOf(rollout_).remaining;
  const StageReceipt receipt = RecordNext(rollout_, Sample(500, -0.2));
  EXPECT_TRUE(receipt.overridden);
  EXPECT_EQ(receipt.quality, StageQuality::kNoControl);
  EXPECT_NEAR(BudgetOf(rollout_).remaining, before - 100, 5);
  EXPECT_THAT(Next(rollout_).explanation, HasSubstr("override"));
}

TEST_P(FieldData, AShiftOrAChangeOfUnitChangesNoAnswer) {
  for (const auto& [shift, unit] : {std::pair(-7.0, 1.0), {1e9, 1.0}, {0.0, 1e-6}, {0.0, 1e6}}) {
    RolloutConfig config = Checkout(GetParam());
    MetricConfig& metric = config.metrics[0];
    metric.budget *= unit;
    metric.baseline_mean = shift;
    metric.baseline_variance *= unit * unit;
    metric.control_prior = metric.treatment_prior = Prior{shift, 100 * unit * unit};
    Rollout moved = Must(Rollout::Create(config));
    Rollout plain = rollout_;
    for (const double effect : {-0.5, 0.25, -1.0, 0.0}) {
      const auto treated = static_cast<double>(Next(plain).safe_units);
      RecordNext(plain, Sample(treated, effect));
      RecordNext(moved, {Moments::FromSummary(500 - treated, shift, 10 * unit * unit),
                         Moments::FromSummary(treated, shift + effect * unit, 10 * unit * unit)});
      EXPECT_EQ(Next(moved).safe_units, Next(plain).safe_units);
      EXPECT_EQ(Next(moved).verdict, Next(plain).verdict);
      EXPECT_NEAR(BudgetOf(moved).remaining / unit, BudgetOf(plain).remaining, 1e-3);
    }
  }
}

TEST_P(FieldData, ConstantOutcomesGiveNoCertainty) {
  for (int stage = 0; stage < 3; ++stage) {
    RecordNext(rollout_, {Moments::FromSummary(6, 0, 0), Moments::FromSummary(6, 0, 0)});
  }
  EXPECT_EQ(Next(rollout_).verdict, Verdict::kContinue);
  EXPECT_LT(BudgetOf(rollout_).effect_interval.lower, -1);
  EXPECT_TRUE(std::isfinite(BudgetOf(rollout_).remaining_interval.lower));
}

TEST_P(FieldData, ASingleEventOrNoneInAHandfulOfUnitsDecidesNothing) {
  for (const double treated_rate : {0.0, 0.2}) {
    Rollout errors = Must(Rollout::Create({.planned_stages = 10,
                                           .stage_population = 10'000,
                                           .model = GetParam(),
                                           .metrics = {{.name = "errors",
                                                        .budget = 100,
                                                        .direction = Direction::kLowerIsBetter,
                                                        .kind = MetricKind::kBinary}}}));
    RecordNext(errors, {Moments::FromRate(5, 0), Moments::FromRate(5, treated_rate)});
    RecordNext(errors, {Moments::FromRate(5, 0), Moments::FromRate(5, 0)});
    EXPECT_EQ(Next(errors).verdict, Verdict::kContinue);
    EXPECT_LT(Next(errors).treatment_fraction, 0.05);
  }
}

TEST_P(FieldData, LateConversionsInCumulativeRatesGiveNoCertainty) {
  RolloutConfig config = Checkout(GetParam());
  config.metrics[0].kind = MetricKind::kBinary;
  config.metrics[0].margin = 0;
  Rollout rates = Must(Rollout::Create(config));
  const Moments start = Moments::FromRate(10'000, 0.3);
  Must(rates.Record({.stage = 1, .data = {{{start, start}}}, .cumulative = true}));
  const MetricSample later{Moments::FromRate(20'000, 0.7), Moments::FromRate(20'000, 0.705)};
  EXPECT_EQ(Must(rates.Record({.stage = 2, .data = {{later}}, .cumulative = true})).verdict,
            Verdict::kContinue);
  EXPECT_GT(BudgetOf(rates).evidence_interval->upper - BudgetOf(rates).evidence_interval->lower,
            0.024);
}

TEST_P(FieldData, AFractionalCountIsAccepted) {
  EXPECT_EQ(RecordNext(rollout_, Sample(41.7, 0)).observed.metrics[0].treatment.count(), 41.7);
}

TEST_P(FieldData, EachStageIsTestedAgainstItsOwnShare) {
  for (const double share : {0.0, 0.01, 0.5}) {
    EXPECT_EQ(RecordNext(rollout_, Sample(500 * share, 0), share).quality, StageQuality::kSound);
  }
}

TEST_P(FieldData, TenTimesTheAdvisedShareIsChargedAndExplained) {
  const StageReceipt receipt = RecordNext(rollout_, Sample(250, -1));
  EXPECT_TRUE(receipt.overridden);
  EXPECT_EQ(receipt.risk.charged, receipt.risk.allowance);
  EXPECT_NEAR(rollout_.EstimateBudget().excess_risk, 0.4387, 1e-3);
  EXPECT_NEAR(BudgetOf(rollout_).remaining, 250, 1);
  EXPECT_THAT(Next(rollout_).explanation, HasSubstr("override (50% treated, 2.6% advised)"));
}

TEST_P(FieldData, HarmAtAHeldShareDrainsTheBudgetUntilTheVerdictStopsIt) {
  double remaining = 500;
  while (Next(rollout_).verdict == Verdict::kContinue) {
    RecordNext(rollout_, Sample(50, -0.8));
    EXPECT_LT(BudgetOf(rollout_).remaining, remaining - 35);
    remaining = BudgetOf(rollout_).remaining;
  }
  EXPECT_EQ(Next(rollout_).verdict, Verdict::kRollBack);
  EXPECT_GT(remaining, 0);
}

}  // namespace
}  // namespace rampart::test
