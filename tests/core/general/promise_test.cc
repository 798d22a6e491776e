// Whole rollouts, simulated unit by unit with no help from the model's own formulas.
#include <algorithm>
#include <array>
#include <tuple>

#include "core/stats/random.h"
#include "tests/core/general/fixtures.h"

namespace rampart::test {
namespace {

constexpr int kStages = 5;
constexpr int kPopulation = 300;
constexpr double kTolerance = 0.2;
constexpr double kOutcomeCorrelation = 0.6;

using Pair = std::array<double, 2>;

struct Family {
  MetricKind kind;
  Prior prior;
  double baseline_variance;
  double budget;
  // Means that make the release a clear gain even under the worst-of cost.
  double good_control;
  double good_treatment;
};

const std::array<Family, 3> kFamilies = {{
    {MetricKind::kBinary, {0.3, 0.035}, 0, 60, 0.1, 0.8},
    {MetricKind::kCount, {3, 3}, 0, 400, 1.5, 6},
    {MetricKind::kContinuous, {0, 2}, 4, 400, -2, 2},
}};

double MeanFromPrior(const Family& family, Random& random) {
  const auto [mean, variance] = family.prior;
  if (family.kind == MetricKind::kContinuous) return mean + std::sqrt(variance) * random.Normal();
  if (family.kind == MetricKind::kCount)
    return random.Gamma(mean * mean / variance) * variance / mean;
  const double total = mean * (1 - mean) / variance - 1;
  const double events = random.Gamma(mean * total);
  return events / (events + random.Gamma((1 - mean) * total));
}

Pair UnitOutcomes(const Family& family, const Pair& means, Random& random) {
  Pair outcomes;
  const double shared = std::sqrt(kOutcomeCorrelation) * random.Normal();
  for (int i = 0; i < 2; ++i) {
    if (family.kind == MetricKind::kBinary) {
      outcomes[i] = random.Uniform() < means[i] ? 1 : 0;
    } else if (family.kind == MetricKind::kCount) {
      outcomes[i] = static_cast<double>(random.Poisson(means[i]));
    } else {
      outcomes[i] = means[i] + std::sqrt(family.baseline_variance) *
                                   (shared + std::sqrt(1 - kOutcomeCorrelation) * random.Normal());
    }
  }
  return outcomes;
}

Pair TrueGains(CostKind cost, const Pair& treated, const Pair& untreated) {
  const Pair effects = {treated[0] - untreated[0], treated[1] - untreated[1]};
  const double sum = effects[0] + effects[1];
  if (cost == CostKind::kEffect) return effects;
  if (cost == CostKind::kWorstMetric) return {std::min(effects[0], effects[1]), 0};
  return {cost == CostKind::kLossAverse && sum < 0 ? 2 * sum : sum, 0};
}

struct ArmTally {
  Moments first, second, sum;

  void Add(const Pair& outcomes) {
    first.Add(outcomes[0]);
    second.Add(outcomes[1]);
    sum.Add(outcomes[0] + outcomes[1]);
  }
  double Covariance() const { return (sum.variance() - first.variance() - second.variance()) / 2; }
};

struct Ending {
  bool overran = false;
  bool reached_cap = false;
};

class EachModelAndCost : public testing::TestWithParam<std::tuple<int, CostKind>> {
 protected:
  const Family& family_ = kFamilies[std::get<0>(GetParam())];
  const CostKind cost_ = std::get<1>(GetParam());

  Rollout Start() const {
    const auto metric = [&](const char* name) {
      return WithPriors(Metric(name, family_.kind, family_.prior.mean, family_.baseline_variance),
                        family_.prior);
    };
    RolloutConfig config =
        GeneralSettings({metric("a"), metric("b")}, family_.budget, kPopulation, cost_);
    config.planned_stages = kStages;
    config.risk_tolerance = kTolerance;
    config.tolerance_schedule = ToleranceSchedule::kCarryOver;
    config.stage_tolerances.clear();
    config.general.draws = 1000;
    return Must(Rollout::Create(config));
  }

  // Without a rollout to advise it, every stage runs at the cap.
  Ending Simulate(std::optional<Rollout> rollout, const Pair& control, const Pair& treatment,
                  Random& random) const {
    Ending ending;
    Pair total = {0, 0};
    for (int stage = 1; stage <= kStages; ++stage) {
      const double treated = rollout ? SafeUnits(*rollout) : kPopulation / 2.0;
      ArmTally without;
      ArmTally with;
      for (int unit = 0; unit < kPopulation; ++unit) {
        const Pair untreated = UnitOutcomes(family_, control, random);
        if (unit >= treated) {
          without.Add(untreated);
          continue;
        }
        const Pair outcomes = UnitOutcomes(family_, treatment, random);
        with.Add(outcomes);
        const Pair gains = TrueGains(cost_, outcomes, untreated);
        total = {total[0] + gains[0], total[1] + gains[1]};
      }
      ending.overran |= std::min(total[0], total[1]) <= -family_.budget;
      ending.reached_cap |= treated == kPopulation / 2.0;
      if (!rollout) continue;
      StageData data{{{without.first, with.first}, {without.second, with.second}}};
      if (family_.kind == MetricKind::kContinuous) {
        data.covariances = {{0, 1, without.Covariance(), with.Covariance()}};
      }
      Must(rollout->Record({.stage = stage, .data = data}));
    }
    return ending;
  }
};

TEST_P(EachModelAndCost, KeepsOverrunsWithinToleranceWhereTheCapWouldNot) {
  const Rollout start = Start();
  const int rollouts = Repeats(100);
  int advised = 0;
  int reckless = 0;
  for (int i = 0; i < rollouts; ++i) {
    Random random(1, i);
    const Pair control = {MeanFromPrior(family_, random), MeanFromPrior(family_, random)};
    const Pair treatment = {MeanFromPrior(family_, random), MeanFromPrior(family_, random)};
    advised += Simulate(start, control, treatment, random).overran ? 1 : 0;
    reckless += Simulate(std::nullopt, control, treatment, random).overran ? 1 : 0;
  }
  std::cout << advised << " of " << rollouts << " overran; at the cap, " << reckless << "\n";
  // Cantelli's bound is loose enough that no room for chance is needed.
  EXPECT_LE(advised, kTolerance * rollouts);
  EXPECT_GT(reckless, kTolerance * rollouts);
}

TEST_P(EachModelAndCost, TakesAGoodReleaseToTheCap) {
  const Rollout start = Start();
  EXPECT_LT(SafeUnits(start), kPopulation / 4);
  for (int i = 0; i < Repeats(5); ++i) {
    Random random(2, i);
    EXPECT_TRUE(Simulate(start, {family_.good_control, family_.good_control},
                         {family_.good_treatment, family_.good_treatment}, random)
                    .reached_cap);
  }
}

INSTANTIATE_TEST_SUITE_P(GeneralModel, EachModelAndCost,
                         testing::Combine(testing::Range(0, 3),
                                          testing::Values(CostKind::kEffect, CostKind::kWeightedSum,
                                                          CostKind::kWorstMetric,
                                                          CostKind::kLossAverse)));

}  // namespace
}  // namespace rampart::test
