// The costs' formulas against plain simulation of units.
#include "core/model/general/cost.h"

#include <algorithm>
#include <numeric>

#include "core/stats/normal.h"
#include "core/stats/random.h"
#include "tests/core/general/fixtures.h"

namespace rampart::test {
namespace {

constexpr int kSimulatedUnits = 100'000;

struct Outcome {
  MetricKind kind;
  double control;
  double treatment;
  // Of a continuous metric.
  double variance = 0;
  // On a factor that all metrics of a unit's arm share, from -1 to 1.
  double loading = 0;
  double weight = 1;
  Direction direction = Direction::kHigherIsBetter;

  double Variance(double mean) const {
    if (kind == MetricKind::kContinuous) return variance;
    return kind == MetricKind::kBinary ? mean * (1 - mean) : mean;
  }

  double Draw(double mean, double shared, Random& random) const {
    if (kind == MetricKind::kCount) return static_cast<double>(random.Poisson(mean));
    const double score = loading * shared + std::sqrt(1 - loading * loading) * random.Normal();
    if (kind == MetricKind::kBinary) return NormalCdf(score) < mean ? 1 : 0;
    return mean + std::sqrt(variance) * score;
  }
};

UnitGain ComputedGain(CostKind cost, const std::vector<Outcome>& outcomes, bool has_covariances) {
  RolloutConfig config{.general = {.cost = cost, .loss_weight = 3}};
  ParameterDraw draw(outcomes.size());
  draw.has_covariances = has_covariances;
  for (std::size_t i = 0; i < outcomes.size(); ++i) {
    const Outcome& it = outcomes[i];
    config.metrics.push_back({.direction = it.direction, .kind = it.kind, .weight = it.weight});
    draw.control.Set(i, it.control, it.Variance(it.control));
    draw.treatment.Set(i, it.treatment, it.Variance(it.treatment));
    for (std::size_t j = 0; j < i && has_covariances; ++j) {
      const double covariance =
          it.loading * outcomes[j].loading * std::sqrt(it.variance * outcomes[j].variance);
      draw.control.SetCovariance(i, j, covariance);
      draw.treatment.SetCovariance(i, j, covariance);
    }
  }
  return MakeCost(cost)->Gain(config, 0, draw);
}

Moments SimulatedGain(CostKind cost, const std::vector<Outcome>& outcomes) {
  Random random(3);
  Moments gains;
  for (int unit = 0; unit < kSimulatedUnits; ++unit) {
    const double with = random.Normal();
    const double without = random.Normal();
    double sum = 0;
    double worst = 1e9;
    for (const Outcome& it : outcomes) {
      const double weight = it.direction == Direction::kLowerIsBetter ? -it.weight : it.weight;
      const double treated = it.Draw(it.treatment, with, random);
      const double effect = weight * (treated - it.Draw(it.control, without, random));
      sum += effect;
      worst = std::min(worst, effect);
    }
    if (cost == CostKind::kLossAverse && sum < 0) sum *= 3;
    gains.Add(cost == CostKind::kWorstMetric ? worst : sum);
  }
  return gains;
}

double FourErrors(const Moments& gains) { return 4 * std::sqrt(gains.variance() / gains.count()); }

// The mean is at most `slack` deviations too low and never too high, nor the variance too low.
void ExpectSafeBound(CostKind cost, const std::vector<Outcome>& outcomes, bool has_covariances,
                     double slack) {
  const UnitGain gain = ComputedGain(cost, outcomes, has_covariances);
  const Moments truth = SimulatedGain(cost, outcomes);
  EXPECT_LE(gain.mean, truth.mean() + FourErrors(truth));
  EXPECT_GE(gain.mean, truth.mean() - FourErrors(truth) - slack * std::sqrt(truth.variance()));
  EXPECT_GE(gain.variance, 0.9 * truth.variance());
}

class CombinedCost : public testing::TestWithParam<CostKind> {};

std::vector<Outcome> NormalPair(double loading) {
  return {{MetricKind::kContinuous, 1, 1.5, 4, 0.9},
          {MetricKind::kContinuous, 5, 5.2, 1, loading, 1.5, Direction::kLowerIsBetter}};
}

TEST_P(CombinedCost, IsExactForTwoCorrelatedNormalMetrics) {
  for (const double loading : {-0.8, 0.8}) {
    const UnitGain gain = ComputedGain(GetParam(), NormalPair(loading), true);
    const Moments truth = SimulatedGain(GetParam(), NormalPair(loading));
    EXPECT_NEAR(gain.mean, truth.mean(), FourErrors(truth));
    EXPECT_NEAR(gain.variance / truth.variance(), 1, 0.03);
  }
}

TEST_P(CombinedCost, TakesAnUnknownCorrelationAtItsWorst) {
  for (const double loading : {-1.0, 1.0})
    ExpectSafeBound(GetParam(), NormalPair(loading), false, 4);
}

TEST_P(CombinedCost, IsNearlyExactForRareEvents) {
  ExpectSafeBound(GetParam(),
                  {{MetricKind::kBinary, 0.01, 0.02, 0, 0, 2, Direction::kLowerIsBetter},
                   {MetricKind::kBinary, 0.01, 0.01},
                   {MetricKind::kCount, 0.02, 0.01}},
                  false, 0.03);
}

TEST_P(CombinedCost, IsBoundedOnTheSafeSideForMixedKinds) {
  ExpectSafeBound(GetParam(),
                  {{MetricKind::kContinuous, 0, 0.3, 1, 0.7},
                   {MetricKind::kContinuous, 0, -0.1, 2, 0.7},
                   {MetricKind::kBinary, 0.4, 0.5, 0, -0.9},
                   {MetricKind::kCount, 4, 3, 0, 0, 0.5, Direction::kLowerIsBetter}},
                  true, 0.8);
}

TEST_P(CombinedCost, IsTheWeightedEffectOfOneClearlyBetterMetric) {
  const UnitGain gain =
      ComputedGain(GetParam(), {{MetricKind::kContinuous, 0, 100, 1, 0, 2}}, false);
  EXPECT_DOUBLE_EQ(gain.mean, 200);
  EXPECT_DOUBLE_EQ(gain.variance, 8);
}

INSTANTIATE_TEST_SUITE_P(GeneralModel, CombinedCost,
                         testing::Values(CostKind::kWeightedSum, CostKind::kWorstMetric,
                                         CostKind::kLossAverse));

TEST(WorstMetricCost, IsALossEvenForAHarmlessRelease) {
  const Outcome unchanged{MetricKind::kContinuous, 0, 0, 1};
  // The mean of the lesser of two independent normals with variance 2.
  EXPECT_NEAR(ComputedGain(CostKind::kWorstMetric, {unchanged, unchanged}, true).mean, -0.79788,
              1e-5);
}

}  // namespace
}  // namespace rampart::test
