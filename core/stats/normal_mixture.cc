#include "core/stats/normal_mixture.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/stats/normal.h"

namespace rampart {

void NormalMixture::Add(double weight, double mean, double variance) {
  components_.push_back({weight, mean, std::sqrt(std::max(0.0, variance))});
}

double NormalMixture::Mean() const {
  double mean = 0;
  for (const Component& component : components_) mean += component.weight * component.mean;
  return mean;
}

double NormalMixture::Variance() const {
  const double centre = Mean();
  double variance = 0;
  for (const auto& [weight, mean, deviation] : components_) {
    variance += weight * (deviation * deviation + (mean - centre) * (mean - centre));
  }
  return variance;
}

double NormalMixture::Cdf(double value) const {
  double chance = 0;
  for (const auto& [weight, mean, deviation] : components_) {
    if (deviation > 0) {
      chance += weight * NormalCdf((value - mean) / deviation);
    } else if (value >= mean) {
      chance += weight;
    }
  }
  return std::min(1.0, chance);
}

double NormalMixture::Density(double value) const {
  double density = 0;
  for (const auto& [weight, mean, deviation] : components_) {
    if (deviation > 0) density += weight * NormalDensity((value - mean) / deviation) / deviation;
  }
  return density;
}

Interval NormalMixture::CentralInterval() const {
  constexpr double kZ = 1.959963984540054;
  return {QuantileAt(-kZ), QuantileAt(kZ)};
}

// Newton's method, kept between the components' own quantiles.
double NormalMixture::QuantileAt(double z) const {
  double low = std::numeric_limits<double>::infinity();
  double high = -low;
  double value = 0;
  for (const auto& [weight, mean, deviation] : components_) {
    const double quantile = mean + z * deviation;
    low = std::min(low, quantile);
    high = std::max(high, quantile);
    value += weight * quantile;
  }
  const double target = NormalCdf(z);
  for (int round = 0; round < 60 && low < high; ++round) {
    const double miss = Cdf(value) - target;
    if (std::abs(miss) < 1e-7) break;
    (miss < 0 ? low : high) = value;
    const double next = value - miss / Density(value);
    value = next > low && next < high ? next : (low + high) / 2;
  }
  return value;
}

}  // namespace rampart
