#include "core/stats/moments.h"

#include <algorithm>

namespace rampart {

Moments Moments::FromSummary(double count, double mean, double variance) {
  Moments moments;
  if (count == 0) return moments;
  moments.count_ = count;
  moments.mean_ = mean;
  moments.squared_deviations_ = count > 1 ? variance * (count - 1) : 0;
  return moments;
}

Moments Moments::FromRate(double count, double rate) {
  Moments moments = FromSummary(count, rate, 0);
  if (count > 1) moments.squared_deviations_ = std::max(0.0, count * rate * (1 - rate));
  return moments;
}

void Moments::Merge(const Moments& other) {
  if (other.empty()) return;
  if (empty()) {
    *this = other;
    return;
  }
  const double gap = other.mean_ - mean_;
  const double share = other.count_ / (count_ + other.count_);
  squared_deviations_ += other.squared_deviations_ + gap * gap * count_ * share;
  mean_ += gap * share;
  count_ += other.count_;
}

Increment IncrementBetween(const Moments& earlier, const Moments& later) {
  const double count = later.count() - earlier.count();
  if (count <= 0) return {};
  if (earlier.empty()) return {.moments = later};

  const double shift = later.mean() - earlier.mean();
  const double mean = later.mean() + shift * earlier.count() / count;
  if (count <= 1) return {.moments = Moments::FromSummary(count, mean, 0)};

  const double between = shift * shift * earlier.count() * later.count() / count;
  const double within = later.squared_deviations() - earlier.squared_deviations() - between;
  // Constant outcomes can come out below zero by rounding alone.
  const bool repaired = within < -1e-9 * later.squared_deviations();
  const double variance = repaired ? later.variance() : std::max(0.0, within) / (count - 1);
  return {.moments = Moments::FromSummary(count, mean, variance), .variance_repaired = repaired};
}

}  // namespace rampart
