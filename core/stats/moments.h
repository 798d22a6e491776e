// Count, mean and variance of a sample, in constant space.
#pragma once

#include "core/base/archive.h"

namespace rampart {

// A value. Sums are kept about the mean, so outcomes near 1e9 do not lose their variance. Counts
// may be fractional. Inputs must be finite, and counts and variances not negative.
class Moments {
 public:
  Moments() = default;

  // `variance` is the sample variance (divisor count - 1), and is ignored up to one unit.
  static Moments FromSummary(double count, double mean, double variance);

  // The moments of `count` outcomes of 0 or 1 whose mean is `rate`.
  static Moments FromRate(double count, double rate);

  void Add(double outcome) {
    count_ += 1;
    const double step = outcome - mean_;
    mean_ += step / count_;
    squared_deviations_ += step * (outcome - mean_);
  }

  // Adds the units of a disjoint sample.
  void Merge(const Moments& other);

  bool empty() const { return count_ == 0; }
  double count() const { return count_; }
  // 0 when empty.
  double mean() const { return mean_; }
  // The sample variance; 0 up to one unit.
  double variance() const { return count_ > 1 ? squared_deviations_ / (count_ - 1) : 0; }
  double squared_deviations() const { return squared_deviations_; }

  bool operator==(const Moments&) const = default;
  void Transfer(Archive& archive) { archive(count_, mean_, squared_deviations_); }

 private:
  double count_ = 0;
  double mean_ = 0;
  double squared_deviations_ = 0;
};

// The units that a running total gained between two readings.
struct Increment {
  Moments moments;
  // The totals implied a negative variance, as when earlier units keep converting, and the later
  // total's variance stands in for it.
  bool variance_repaired = false;
};

// The inverse of Merge. Empty unless `later` has more units than `earlier`.
Increment IncrementBetween(const Moments& earlier, const Moments& later);

}  // namespace rampart
