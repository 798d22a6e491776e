// A weighted mixture of normal distributions.
#pragma once

#include "absl/container/inlined_vector.h"
#include "core/stats/interval.h"

namespace rampart {

// A value. The weights added must sum to 1; a variance may be 0.
class NormalMixture {
 public:
  NormalMixture() = default;
  NormalMixture(double mean, double variance) { Add(1, mean, variance); }

  void Add(double weight, double mean, double variance);

  double Mean() const;
  double Variance() const;
  // The chance of a value at or below `value`.
  double Cdf(double value) const;
  // From the 2.5th to the 97.5th percentile.
  Interval CentralInterval() const;

 private:
  struct Component {
    double weight;
    double mean;
    double deviation;
  };

  double Density(double value) const;
  // The value that has as much below it as `z` has in a standard normal distribution.
  double QuantileAt(double z) const;

  absl::InlinedVector<Component, 8> components_;
};

}  // namespace rampart
