#include <algorithm>
#include <iostream>

#include "tests/core/general/fixtures.h"

namespace rampart::test {
namespace {

class AtPopulation : public testing::TestWithParam<std::int64_t> {
 protected:
  static double population() { return static_cast<double>(GetParam()); }

  static void ExpectNearForMostSeeds(RolloutConfig config, const std::vector<StageData>& stages,
                                     double exact) {
    ASSERT_GT(exact, 40);
    ASSERT_LT(exact, population() / 2) << "the cap would hide the error";
    const int seeds = Repeats(40);
    std::vector<double> ratios;
    for (int seed = 0; seed < seeds; ++seed) {
      config.general.seed = seed;
      ratios.push_back(SafeUnits(RolloutAfter(config, stages)) / exact);
    }
    const auto near =
        std::ranges::count_if(ratios, [](double r) { return std::abs(r - 1) <= 0.05; });
    std::cout << near << " of " << seeds << " seeds within 5% of " << exact << ", from "
              << std::ranges::min(ratios) << " to " << std::ranges::max(ratios) << "\n";
    EXPECT_GE(static_cast<double>(near), 0.95 * seeds);
  }
};

TEST_P(AtPopulation, FirstBetaBernoulliStageMatchesCantellisBound) {
  const Prior prior{.mean = 0.1, .variance = 0.004};
  const double budget = population() * 0.4;
  const double unit_variance = prior.mean * (1 - prior.mean) - prior.variance;
  ExpectNearForMostSeeds(
      GeneralSettings({WithPriors(Metric("sale", MetricKind::kBinary, 0.1), prior)}, budget,
                      GetParam()),
      {}, CantelliSize({.variance1 = 2 * unit_variance, .variance2 = 2 * prior.variance}, budget));
}

TEST_P(AtPopulation, FirstGammaPoissonStageMatchesCantellisBound) {
  const Prior prior{.mean = 3, .variance = 2};
  const double budget = population() * 8;
  ExpectNearForMostSeeds(
      GeneralSettings({WithPriors(Metric("visits", MetricKind::kCount, 3), prior)}, budget,
                      GetParam()),
      {}, CantelliSize({.variance1 = 2 * prior.mean, .variance2 = 2 * prior.variance}, budget));
}

TEST_P(AtPopulation, GaussianStageAfterTenThousandUsersAnArmMatchesCantellisBound) {
  constexpr double kUsers = 10'000;
  constexpr double kTreatedVariance = 10;
  // With equal variances, the past loss is so uncertain that a size of some hundreds is a small
  // difference of large terms, which no number of draws within the limit can resolve.
  const double control_variance = population() < kUsers ? 0.01 : kTreatedVariance;
  const double both = control_variance + kTreatedVariance;
  // The past loss is uncertain by the control mean and by the treated users' untreated outcomes.
  const ForecastComponent exact{.variance0 = 2 * kUsers * control_variance,
                                .variance1 = both + 2 * control_variance,
                                .variance2 = both / kUsers};
  const double budget = std::sqrt((1 / kStageTolerance - 1) * exact.Variance(population() / 5));
  const MetricConfig metric =
      WithPriors(Metric("revenue", MetricKind::kContinuous, 0, control_variance), {0, 100});
  const MetricSample past{Moments::FromSummary(kUsers, 0, control_variance),
                          Moments::FromSummary(kUsers, 0, kTreatedVariance)};
  ExpectNearForMostSeeds(GeneralSettings({metric}, budget, GetParam()), {{{past}}},
                         CantelliSize(exact, budget));
}

INSTANTIATE_TEST_SUITE_P(GeneralModel, AtPopulation,
                         testing::Values(500, 100'000, 1'000'000, 100'000'000));

}  // namespace
}  // namespace rampart::test
