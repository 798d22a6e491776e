#include "core/ramp/posterior_draws.h"

#include <functional>
#include <limits>

#include "core/stats/random.h"
#include "tests/core/general/fixtures.h"

namespace rampart::test {
namespace {

using testing::HasSubstr;

// The moments that NormalDraws come from.
constexpr ForecastComponent kTrueMoments{.mean0 = -500,
                                         .mean1 = -0.02,
                                         .variance0 = 200 * 200 + 100 * 100,
                                         .variance1 = 20 + 2 * 200 * 0.05,
                                         .variance2 = 0.05 * 0.05};

DrawsQuery NormalDraws(int count, int seed = 0) {
  DrawsQuery query{.budget = 30'000, .stage_tolerance = kStageTolerance, .population = 1'000'000};
  Random random(seed);
  for (int i = 0; i < count; ++i) {
    const double score = random.Normal();
    query.draws.unit_gain_means.push_back(-0.02 + 0.05 * score);
    query.draws.unit_gain_variances.push_back(20);
    query.draws.past_gains.push_back(-500 + 200 * score + 100 * random.Normal());
  }
  return query;
}

TEST(RecommendFromDraws, ComesCloseToTheExactSizeWithManyDraws) {
  const DrawsRecommendation answer = Must(RecommendFromDraws(NormalDraws(20'000)));
  const double exact = CantelliSize(kTrueMoments, 30'000);
  EXPECT_NEAR(static_cast<double>(answer.nominal_units) / exact, 1, 0.02);
  EXPECT_NEAR(static_cast<double>(answer.safe_units) / exact, 0.98, 0.02);
  EXPECT_FALSE(answer.too_few_draws);
  EXPECT_EQ(answer.surviving_draws, 20'000);
  EXPECT_DOUBLE_EQ(answer.treatment_fraction, static_cast<double>(answer.safe_units) / 1e6);
  EXPECT_LE(answer.stage_risk, kStageTolerance);
  EXPECT_GT(answer.stage_risk, 0.99 * kStageTolerance);
}

TEST(RecommendFromDraws, RarelyExceedsTheExactSizeThoughTheNominalOneOftenDoes) {
  const double exact = CantelliSize(kTrueMoments, 30'000);
  for (const int count : {30, 100, 1000}) {
    int safe_above = 0;
    int nominal_above = 0;
    for (int seed = 0; seed < 300; ++seed) {
      const DrawsRecommendation answer = Must(RecommendFromDraws(NormalDraws(count, seed)));
      safe_above += static_cast<double>(answer.safe_units) > exact ? 1 : 0;
      nominal_above += static_cast<double>(answer.nominal_units) > exact ? 1 : 0;
    }
    // At 1% each, more than 9 of 300 has a chance of 0.001.
    EXPECT_LE(safe_above, 9) << count;
    EXPECT_GT(nominal_above, 100) << count;
  }
}

TEST(RecommendFromDraws, SaysWhenTheDrawsAreTooFew) {
  const DrawsRecommendation few = Must(RecommendFromDraws(NormalDraws(60)));
  EXPECT_TRUE(few.too_few_draws);
  EXPECT_GT(few.safe_units, 0);
  EXPECT_THAT(few.explanation, HasSubstr("too few"));

  const DrawsRecommendation one = Must(RecommendFromDraws(NormalDraws(1)));
  EXPECT_TRUE(one.too_few_draws);
  EXPECT_EQ(one.safe_units, 0);
}

TEST(RecommendFromDraws, CountsCorrelatedDrawsAsFewerButNeverAsMore) {
  DrawsQuery query = NormalDraws(4000);
  const std::int64_t independent = Must(RecommendFromDraws(query)).safe_units;
  query.effective_draws = 50;
  EXPECT_TRUE(Must(RecommendFromDraws(query)).too_few_draws);
  query.effective_draws = 1e9;
  EXPECT_EQ(Must(RecommendFromDraws(query)).safe_units, independent);
}

TEST(RecommendFromDraws, DistrustsAVarianceThatRestsOnOneDraw) {
  DrawsQuery query = NormalDraws(4000);
  query.draws.unit_gain_means[0] = -30;
  EXPECT_TRUE(Must(RecommendFromDraws(query)).too_few_draws);
}

TEST(RecommendFromDraws, LeavesOutDrawsInWhichTheBudgetIsSpent) {
  DrawsQuery query = NormalDraws(1000);
  const std::int64_t size = Must(RecommendFromDraws(query)).safe_units;
  query.draws.unit_gain_means.push_back(-1000);
  query.draws.unit_gain_variances.push_back(0);
  query.draws.past_gains.push_back(-query.budget);
  EXPECT_EQ(Must(RecommendFromDraws(query)).safe_units, size);

  query.draws.past_gains.assign(1001, -query.budget);
  const DrawsRecommendation spent = Must(RecommendFromDraws(query));
  EXPECT_EQ(spent.safe_units, 0);
  EXPECT_EQ(spent.surviving_draws, 0);
  EXPECT_FALSE(spent.too_few_draws);
  EXPECT_THAT(spent.explanation, HasSubstr("spent in every draw"));
}

TEST(RecommendFromDraws, KeepsToTheRationTheCapAndAToleranceOfZero) {
  DrawsQuery query = NormalDraws(10'000);
  query.stage_budget = 10'000;
  EXPECT_NEAR(static_cast<double>(Must(RecommendFromDraws(query)).safe_units) /
                  CantelliSize(kTrueMoments, 10'000),
              0.97, 0.03);
  query.max_fraction = 0.001;
  EXPECT_EQ(Must(RecommendFromDraws(query)).safe_units, 1000);
  query.stage_tolerance = 0;
  EXPECT_EQ(Must(RecommendFromDraws(query)).safe_units, 0);
}

TEST(RecommendFromDraws, NamesTheFieldThatItRefuses) {
  constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
  const std::vector<std::pair<const char*, std::function<void(DrawsQuery&)>>> cases = {
      {"unit_gain_means", [](auto& q) { q.draws = {}; }},
      {"unit_gain_means", [](auto& q) { q = NormalDraws(kMaxCallerDraws + 1); }},
      {"unit_gain_means[3]", [](auto& q) { q.draws.unit_gain_means[3] = kNan; }},
      {"unit_gain_variances", [](auto& q) { q.draws.unit_gain_variances.clear(); }},
      {"unit_gain_variances[1]", [](auto& q) { q.draws.unit_gain_variances[1] = -1; }},
      {"past_gains", [](auto& q) { q.draws.past_gains.pop_back(); }},
      {"past_gains[0]", [](auto& q) { q.draws.past_gains[0] = 1e300; }},
      {"budget", [](auto& q) { q.budget = -5; }},
      {"stage_budget", [](auto& q) { q.stage_budget = 2 * q.budget; }},
      {"stage_tolerance", [](auto& q) { q.stage_tolerance.reset(); }},
      {"stage_tolerance", [](auto& q) { q.stage_tolerance = 1; }},
      {"population", [](auto& q) { q.population = 0; }},
      {"max_fraction", [](auto& q) { q.max_fraction = kNan; }},
      {"effective_draws", [](auto& q) { q.effective_draws = -1; }},
  };
  for (const auto& [field, spoil] : cases) {
    DrawsQuery query = NormalDraws(50);
    spoil(query);
    EXPECT_THAT(RecommendFromDraws(query), FailsWith(absl::StatusCode::kInvalidArgument, field));
  }
}

}  // namespace
}  // namespace rampart::test
