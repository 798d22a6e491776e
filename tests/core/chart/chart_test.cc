#include "core/chart/chart.h"

#include <gmock/gmock.h>

#include <cmath>
#include <limits>
#include <random>
#include <set>

#include "core/chart/scale.h"

namespace rampart::chart {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

Scale ScaleOver(double lower, double upper, Unit unit) {
  return {{}, {.unit = unit, .include = {lower, upper}}};
}

std::vector<std::string> Labels(const Scale& scale) {
  std::vector<std::string> labels;
  for (const Tick& tick : scale.ticks()) labels.push_back(tick.label);
  return labels;
}

// One chart of each kind, with `text` and the two numbers in every place that takes one.
std::string EveryChart(const std::string& text, double a, double b, Unit unit = Unit::kNumber) {
  const Axis axis{text, unit};
  const std::vector<Reference> references{{text, a}};
  const std::vector<Row> rows{{text, a, Interval{a, b}}, {text, b}};
  const Series series{text, {{a, b, Interval{a, b}}, {b, a, Interval{b, a}}}};
  return Render(LineChart{text, text, axis, axis, {series}, references, references}).str() +
         Render(Histogram{text, text, axis, text, {a, b}, 10, Color::kBlue, references}).str() +
         Render(BarChart{text, text, axis, rows, references}).str() +
         Render(MarginChart{text, text, axis, rows, b}).str() + Meter(a, Color::kBlue).str();
}

TEST(Scale, TicksAreRoundAndShort) {
  EXPECT_THAT(Labels(ScaleOver(0, 0.47, Unit::kPercent)),
              ElementsAre("0%", "10%", "20%", "30%", "40%", "50%"));
  EXPECT_THAT(Labels(ScaleOver(-0.3, 0.1, Unit::kNumber)),
              ElementsAre("-0.3", "-0.2", "-0.1", "0", "0.1"));
  EXPECT_THAT(Labels(ScaleOver(0, 1.4e6, Unit::kNumber)), ElementsAre("0", "0.5M", "1M", "1.5M"));
  EXPECT_THAT(Labels(ScaleOver(1, 3, Unit::kWhole)), ElementsAre("1", "2", "3"));
}

TEST(Scale, CoversAnyRangeWithAFewDistinctTicks) {
  std::mt19937_64 random(1);
  std::uniform_real_distribution<double> uniform(-1, 1);
  for (int i = 0; i < 3000; ++i) {
    const double lower = uniform(random) * std::pow(10, 30 * uniform(random));
    const double upper = lower + std::abs(lower) * std::pow(10, 10 * uniform(random));
    const Scale scale = ScaleOver(lower, upper, static_cast<Unit>(i % 3));
    const std::vector<std::string> labels = Labels(scale);
    SCOPED_TRACE(testing::PrintToString(labels));
    ASSERT_THAT(labels.size(), AllOf(testing::Ge(1), testing::Le(8)));
    ASSERT_EQ(std::set(labels.begin(), labels.end()).size(), labels.size());
    ASSERT_TRUE(upper - lower < 1e-9 || scale.Percent(lower) < scale.Percent(upper));
  }
}

TEST(Charts, UsersTextStaysText) {
  EXPECT_THAT(EveryChart("<x y='z'>", 1, 2),
              AllOf(Not(HasSubstr("<x")), Not(HasSubstr("'z'")), HasSubstr("&lt;x y=&#39;z")));
}

TEST(Charts, NoNumberPutsNanOrInfinityInTheOutput) {
  const std::vector<double> numbers{0,        1,    -1,        5e-324,    1.7e308,
                                    -1.7e308, kNan, kInfinity, -kInfinity};
  for (const Unit unit : {Unit::kNumber, Unit::kWhole, Unit::kPercent}) {
    for (const double a : numbers) {
      for (const double b : numbers) {
        ASSERT_THAT(EveryChart("", a, b, unit), AllOf(Not(HasSubstr("nan")), Not(HasSubstr("inf"))))
            << a << ", " << b;
      }
    }
  }
}

TEST(LineChart, PlacesPointsAndBandsAndBreaksAtAMissingValue) {
  const Series series{
      .points = {{0, 0, Interval{0, 2}}, {1, 5, Interval{4, 6}}, {2, kNan}, {4, 10}}};
  EXPECT_THAT(
      Render(LineChart{.x = {.unit = Unit::kWhole}, .series = {series}}).str(),
      AllOf(HasSubstr("d='M0 100h0L25 50M100 0h0'"), HasSubstr("d='M0 80L25 40L25 60L0 100Z'")));
}

TEST(LineChart, AHundredThousandStagesStaySmallAndKeepTheirOneSpike) {
  Series series;
  for (int i = 0; i <= 100'000; ++i) {
    series.points.push_back({1.0 * i, i % 2 == 0 ? 0.5 : kNan, Interval{0.4, 0.6}});
  }
  series.points[33'330].y = 1;
  const std::string html = Render(LineChart{.y = {.include = {0}}, .series = {series}}).str();
  EXPECT_LT(html.size(), 30'000);
  EXPECT_THAT(html, AllOf(HasSubstr("L33.33 0L"), HasSubstr("L100 50'")));
}

TEST(Histogram, BarsAreSharesOfTheFiniteValues) {
  EXPECT_THAT(Render(Histogram{.values = {0, 1, 2, 10, kNan}, .bins = 2}).str(),
              AllOf(HasSubstr("<title>75%</title>"), HasSubstr("<title>25%</title>")));
}

TEST(BarChart, ANegativeBarEndsAtZero) {
  EXPECT_THAT(Render(BarChart{.rows = {{"a", -1}, {"b", 4}}}).str(),
              AllOf(HasSubstr("'bar' x='0%' width='20%'"), HasSubstr("'bar' x='20%' width='80%'")));
}

TEST(MarginChart, ShadesTheHarmfulSide) {
  MarginChart chart{.rows = {{"a", 0, Interval{-1.5, 1.5}}}, .margin = -1};
  EXPECT_THAT(Render(chart).str(), HasSubstr("'band red' x='0%' width='25%'"));
  chart.margin = 1;
  chart.harm_is_above = true;
  EXPECT_THAT(Render(chart).str(), HasSubstr("'band red' x='75%' width='25%'"));
}

}  // namespace
}  // namespace rampart::chart
