#include "core/stats/moments.h"

#include <gtest/gtest.h>

#include <vector>

#include "core/stats/random.h"

namespace rampart {
namespace {

struct TwoPassMoments {
  long double mean = 0;
  long double variance = 0;
};

TwoPassMoments ComputeDirectly(const std::vector<double>& values) {
  TwoPassMoments result;
  const auto count = static_cast<long double>(values.size());
  for (const double value : values) result.mean += value / count;
  for (const double value : values) {
    result.variance += (value - result.mean) * (value - result.mean) / (count - 1);
  }
  return result;
}

TEST(Moments, MergedPartsEqualADirectComputation) {
  for (int trial = 0; trial < 300; ++trial) {
    Random random(7, trial);
    const double centre = trial % 3 == 0 ? 1e9 : random.Normal();
    std::vector<double> values(10 + random() % 200);
    std::vector<Moments> parts(1 + random() % 30);
    for (double& value : values) {
      value = centre + 3 * random.Normal();
      parts[random() % parts.size()].Add(value);
    }
    Moments merged;
    for (const Moments& part : parts) {
      merged.Merge(Moments::FromSummary(part.count(), part.mean(), part.variance()));
    }
    const TwoPassMoments direct = ComputeDirectly(values);
    ASSERT_EQ(merged.count(), static_cast<double>(values.size()));
    ASSERT_NEAR(merged.mean(), static_cast<double>(direct.mean), 1e-14 * (10 + std::abs(centre)));
    ASSERT_NEAR(merged.variance() / static_cast<double>(direct.variance), 1, 1e-6);
  }
}

TEST(Moments, OneUnitHasNoVariance) { EXPECT_EQ(Moments::FromSummary(1, 5, 99).variance(), 0); }

TEST(Moments, ARateHasTheVarianceOfItsZerosAndOnes) {
  Moments direct;
  for (const double outcome : {1, 0, 0, 1, 0}) direct.Add(outcome);
  EXPECT_DOUBLE_EQ(Moments::FromRate(5, 0.4).variance(), direct.variance());
}

TEST(IncrementBetween, UndoesAMerge) {
  const Moments earlier = Moments::FromSummary(400, 1e6 + 2, 9);
  Moments later = earlier;
  later.Merge(Moments::FromSummary(41.7, 1e6 - 1, 16));
  const Increment increment = IncrementBetween(earlier, later);
  EXPECT_NEAR(increment.moments.count(), 41.7, 1e-9);
  EXPECT_NEAR(increment.moments.mean(), 1e6 - 1, 1e-7);
  EXPECT_NEAR(increment.moments.variance(), 16, 1e-6);
  EXPECT_FALSE(increment.variance_repaired);
}

TEST(IncrementBetween, RepairsTheVarianceWhenEarlierUnitsKeepConverting) {
  const Moments later = Moments::FromRate(1010, 0.2);
  const Increment increment = IncrementBetween(Moments::FromRate(1000, 0.1), later);
  EXPECT_NEAR(increment.moments.mean(), 10.2, 1e-9);
  EXPECT_DOUBLE_EQ(increment.moments.variance(), later.variance());
  EXPECT_TRUE(increment.variance_repaired);
}

}  // namespace
}  // namespace rampart
