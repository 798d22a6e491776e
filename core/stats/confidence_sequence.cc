#include "core/stats/confidence_sequence.h"

#include <cmath>

namespace rampart {

void ConfidenceSequence::Add(double estimate, double variance, double weight) {
  const double weighted_variance = weight * weight * variance;
  if (weight_ == 0) first_variance_ = weighted_variance;
  weight_ += weight;
  weighted_sum_ += weight * estimate;
  variance_sum_ += weighted_variance;
  deviation_sum_ += std::sqrt(weighted_variance);
}

std::optional<Interval> ConfidenceSequence::Bounds(double error_rate, double correlation) const {
  if (weight_ == 0) return std::nullopt;
  const double variance =
      (1 - correlation) * variance_sum_ + correlation * deviation_sum_ * deviation_sum_;
  // Tuned to the first estimate, so that a broken release is caught at once. Later bounds pay for
  // that only by the root of a logarithm.
  const double tuning = first_variance_ / 2;
  const double odds = std::sqrt(1 + variance / tuning) / (2 * error_rate);
  const double radius = std::sqrt(2 * (variance + tuning) * std::log1p(odds));
  return Interval{(weighted_sum_ - radius) / weight_, (weighted_sum_ + radius) / weight_};
}

}  // namespace rampart
