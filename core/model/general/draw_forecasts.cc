#include "core/model/general/draw_forecasts.h"

#include <algorithm>
#include <boost/math/distributions/chi_squared.hpp>
#include <cmath>
#include <cstddef>
#include <numbers>

#include "core/stats/normal.h"

namespace rampart {
namespace {

// A column's surviving draws, as their mean and deviation and the standard score of each.
struct Standardized {
  double mean = 0;
  double deviation = 0;
  std::vector<double> scores;
};

Standardized Standardize(const std::vector<double>& column, const std::vector<std::size_t>& rows) {
  Standardized result{.scores = std::vector<double>(rows.size())};
  if (column.empty()) return result;
  const auto count = static_cast<double>(rows.size());
  // Summing about the first draw keeps a constant column exact.
  const double origin = column[rows.front()];
  double sum = 0;
  for (const std::size_t row : rows) sum += column[row] - origin;
  result.mean = origin + sum / count;

  double squares = 0;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    result.scores[i] = column[rows[i]] - result.mean;
    squares += result.scores[i] * result.scores[i];
  }
  result.deviation = std::sqrt(squares / count);
  const double scale = result.deviation > 0 ? 1 / result.deviation : 0;
  for (double& score : result.scores) score *= scale;
  return result;
}

struct Covariance {
  double value = 0;
  // The deviation of the products that `value` averages, as a multiple of what it is for the
  // variance of a normal column. Heavy tails raise it.
  double noise = 0;
};

Covariance CovarianceOf(const Standardized& first, const Standardized& second) {
  double sum = 0;
  double squares = 0;
  for (std::size_t i = 0; i < first.scores.size(); ++i) {
    const double product = first.scores[i] * second.scores[i];
    sum += product;
    squares += product * product;
  }
  const auto count = static_cast<double>(first.scores.size());
  const double correlation = sum / count;
  // A short run of draws understates its own tails, so they count as at least normal.
  const double spread =
      std::max(squares / count - correlation * correlation, 1 + correlation * correlation);
  const double scale = first.deviation * second.deviation;
  return {.value = scale * correlation, .noise = scale * std::sqrt(spread) / std::numbers::sqrt2};
}

// How far the truth may lie from an estimate: for a mean in deviations, and for a covariance in
// units of Covariance::noise.
struct ErrorMargins {
  double mean = 0;
  double covariance = 0;
};

ErrorMargins MarginsFor(double draws, double confidence) {
  // Long doubles differ between processors, and replicas must agree.
  using Policy = boost::math::policies::policy<boost::math::policies::promote_double<false>>;
  const boost::math::chi_squared_distribution<double, Policy> chi_squared(draws - 1);
  const double variance_ratio = draws / quantile(chi_squared, 1 - confidence);
  return {.mean = NormalQuantile(confidence) * std::sqrt(variance_ratio / draws),
          .covariance = variance_ratio - 1};
}

}  // namespace

DrawForecasts ForecastFromDraws(const GainDraws& draws, double budget, double confidence,
                                double efficiency) {
  std::vector<std::size_t> rows;
  rows.reserve(draws.unit_gain_means.size());
  for (std::size_t row = 0; row < draws.unit_gain_means.size(); ++row) {
    if (draws.past_gains.empty() || draws.past_gains[row] > -budget) rows.push_back(row);
  }
  DrawForecasts result{.surviving_draws = static_cast<int>(rows.size()),
                       .nominal = {.tail = Tail::kCantelli},
                       .cautious = {.tail = Tail::kCantelli}};
  if (rows.empty()) return result;

  const Standardized past = Standardize(draws.past_gains, rows);
  const Standardized unit = Standardize(draws.unit_gain_means, rows);
  const Standardized noise = Standardize(draws.unit_gain_variances, rows);
  const Covariance of_past = CovarianceOf(past, past);
  const Covariance of_both = CovarianceOf(past, unit);
  const Covariance of_unit = CovarianceOf(unit, unit);
  // By the triangle inequality, a margin on each term covers their sum at every size.
  const auto forecast_with = [&](const ErrorMargins& margins) {
    const auto upper = [&](const Covariance& c) { return c.value + margins.covariance * c.noise; };
    return ForecastComponent{
        .mean0 = past.mean - margins.mean * past.deviation,
        .mean1 = unit.mean - margins.mean * unit.deviation,
        .variance0 = upper(of_past),
        .variance1 = 2 * upper(of_both) + noise.mean + margins.mean * noise.deviation,
        .variance2 = upper(of_unit)};
  };

  result.nominal.components.push_back(forecast_with({}));
  const double effective_draws = efficiency * result.surviving_draws;
  if (effective_draws >= kMinSurvivingDraws) {
    result.cautious.components.push_back(forecast_with(MarginsFor(effective_draws, confidence)));
  }
  return result;
}

}  // namespace rampart
