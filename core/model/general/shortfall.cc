#include "core/model/general/shortfall.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "core/stats/normal.h"

namespace rampart {
namespace {

// The units of an arm that had no event, or those that had some.
struct OutcomeGroup {
  double share = 0;
  MeanAndVariance outcome;
};

std::array<OutcomeGroup, 2> SplitAtZero(MetricKind kind, double mean, double variance) {
  if (mean <= 0) return {{{.share = 1}, {}}};
  if (kind == MetricKind::kBinary) {
    const double rate = std::min(mean, 1.0);
    return {{{.share = 1 - rate}, {.share = rate, .outcome = {.mean = mean / rate}}}};
  }
  // Poisson, or negative binomial where the variance exceeds the mean.
  const double excess = std::max(variance / mean - 1, 0.0);
  const double share = -std::expm1(excess > 0 ? -mean * std::log1p(excess) / excess : -mean);
  const double events = mean / share;
  const double spread = std::max(events * (1 + excess + mean - events), 0.0);
  return {{{.share = 1 - share}, {.share = share, .outcome = {events, spread}}}};
}

}  // namespace

double NormalShortfall(const MeanAndVariance& effect, double level) {
  const double gap = level - effect.mean;
  if (effect.variance <= 0) return std::max(gap, 0.0);
  const double deviation = std::sqrt(effect.variance);
  return gap * NormalCdf(gap / deviation) + deviation * NormalDensity(gap / deviation);
}

double ShortfallBound(const MeanAndVariance& effect, double level) {
  const double gap = level - effect.mean;
  return (gap + std::sqrt(gap * gap + effect.variance)) / 2;
}

double MetricShortfall(MetricKind kind, const ParameterDraw& draw, std::size_t metric, double scale,
                       double level) {
  if (kind == MetricKind::kContinuous) {
    return NormalShortfall(MetricEffect(draw, metric, scale), level);
  }
  const auto treated =
      SplitAtZero(kind, draw.treatment.Mean(metric), draw.treatment.Variance(metric));
  const auto untreated =
      SplitAtZero(kind, draw.control.Mean(metric), draw.control.Variance(metric));
  double shortfall = 0;
  for (const OutcomeGroup& with : treated) {
    for (const OutcomeGroup& without : untreated) {
      const MeanAndVariance effect{
          .mean = scale * (with.outcome.mean - without.outcome.mean),
          .variance = scale * scale * (with.outcome.variance + without.outcome.variance)};
      shortfall += with.share * without.share * ShortfallBound(effect, level);
    }
  }
  return shortfall;
}

MeanAndVariance MetricEffect(const ParameterDraw& draw, std::size_t metric, double scale) {
  return {.mean = scale * (draw.treatment.Mean(metric) - draw.control.Mean(metric)),
          .variance =
              scale * scale * (draw.treatment.Variance(metric) + draw.control.Variance(metric))};
}

}  // namespace rampart
