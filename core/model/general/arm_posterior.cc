#include "core/model/general/arm_posterior.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace rampart {
namespace {

// A Beta or a Gamma with a smaller shape piles up at 0. A few units without an event would then
// pass for proof that events never happen, and draws would miss the tail that holds its variance.
// Such a prior keeps its variance and has its mean moved inward, by less than a deviation.
constexpr double kMinPriorShape = 0.5;

// The b of Beta(kMinPriorShape, b) with this variance, or Jeffreys' prior if none is that wide.
double OppositeShape(double variance) {
  // Iterates variance = a b / ((a + b)^2 (a + b + 1)), which falls as b rises, from above.
  constexpr int kIterations = 60;
  double shape = std::sqrt(kMinPriorShape / variance);
  for (int i = 0; i < kIterations && shape > kMinPriorShape; ++i) {
    const double total = kMinPriorShape + shape;
    shape *= std::sqrt(kMinPriorShape * shape / (total * total * (total + 1)) / variance);
  }
  return std::max(shape, kMinPriorShape);
}

std::pair<double, double> BetaShapes(const Prior& prior) {
  const double rate = std::clamp(prior.mean, 0.0, 1.0);
  const double total = rate * (1 - rate) / prior.variance - 1;
  if (std::min(rate, 1 - rate) * total >= kMinPriorShape) return {rate * total, (1 - rate) * total};
  const double opposite = OppositeShape(prior.variance);
  return rate < 0.5 ? std::pair(kMinPriorShape, opposite) : std::pair(opposite, kMinPriorShape);
}

}  // namespace

double ArmEvidence::UnitVariance() const {
  return known_variance.value_or(
      (kPriorVarianceUnits * expected_variance + sample.squared_deviations()) /
      (kPriorVarianceUnits + std::max(sample.count() - 1, 0.0)));
}

BetaBernoulli::BetaBernoulli(const ArmEvidence& evidence) {
  const auto [prior_events, prior_non_events] = BetaShapes(evidence.prior);
  const double seen = evidence.sample.count() * std::max(evidence.sample.mean(), 0.0);
  const double unseen = std::max(evidence.sample.count() - seen, 0.0);
  const double total = prior_events + prior_non_events + seen + unseen;
  const double own_variance = (prior_events + seen) / total * ((prior_non_events + unseen) / total);
  dispersion = std::max(evidence.known_variance.value_or(0) / own_variance, 1.0);
  events = prior_events + seen / (dispersion * evidence.discount);
  non_events = prior_non_events + unseen / (dispersion * evidence.discount);
}

MeanAndVariance BetaBernoulli::Draw(Random& random) const {
  const double with = random.Gamma(events);
  const double without = random.Gamma(non_events);
  const double rate = with / (with + without);
  return {rate, dispersion * rate * (without / (with + without))};
}

GammaPoisson::GammaPoisson(const ArmEvidence& evidence) {
  const Prior& prior = evidence.prior;
  const double prior_mean = std::max(prior.mean, 0.0);
  const double prior_events = std::max(prior_mean * prior_mean / prior.variance, kMinPriorShape);
  const double prior_units = std::sqrt(prior_events / prior.variance);
  const double seen = evidence.sample.count() * std::max(evidence.sample.mean(), 0.0);
  // Real counts come in bursts, and then say less than a Poisson sample of their size would.
  const double rate = (prior_events + seen) / (prior_units + evidence.sample.count());
  dispersion = std::max(evidence.UnitVariance() / rate, 1.0);
  events = prior_events + seen / (dispersion * evidence.discount);
  units = prior_units + evidence.sample.count() / (dispersion * evidence.discount);
}

MeanAndVariance GammaPoisson::Draw(Random& random) const {
  const double rate = random.Gamma(events) / units;
  return {rate, dispersion * rate};
}

NormalInverseGamma::NormalInverseGamma(const ArmEvidence& evidence)
    : variance_units(kPriorVarianceUnits + evidence.sample.count()),
      variance_known(evidence.known_variance.has_value()) {
  const double prior_units =
      evidence.known_variance.value_or(evidence.baseline_variance) / evidence.prior.variance;
  const double sample_units = evidence.sample.count() / evidence.discount;
  const double gap = evidence.sample.mean() - evidence.prior.mean;
  units = prior_units + sample_units;
  mean = sample_units > prior_units ? evidence.sample.mean() - gap * (prior_units / units)
                                    : evidence.prior.mean + gap * (sample_units / units);
  surprise = gap * std::sqrt(prior_units * (sample_units / units));
  const double scatter = kPriorVarianceUnits * evidence.expected_variance +
                         evidence.sample.squared_deviations() + surprise * surprise;
  variance = evidence.known_variance.value_or(scatter / variance_units);
}

MeanAndVariance NormalInverseGamma::Draw(Random& random) const {
  const double drawn =
      variance_known ? variance : variance * variance_units / random.ChiSquared(variance_units + 2);
  return {mean + std::sqrt(drawn / units) * random.Normal(), drawn};
}

ArmPosterior PosteriorOfArm(MetricKind kind, const ArmEvidence& evidence) {
  if (kind == MetricKind::kBinary) return BetaBernoulli(evidence);
  if (kind == MetricKind::kCount) return GammaPoisson(evidence);
  return NormalInverseGamma(evidence);
}

}  // namespace rampart
