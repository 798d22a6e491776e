#include "core/model/variance_tracker.h"

#include <algorithm>

namespace rampart {
namespace {

// What the past keeps of its weight when a stage is added.
constexpr double kPastWeight = 0.25;
// How many degrees of freedom the baseline variance is worth.
constexpr double kBaselineDegrees = 10;
// Added to the events and to the non-events, so that seeing none is no certainty.
constexpr double kPseudoEvents = 2;

}  // namespace

void VarianceTracker::Arm::Observe(MetricKind kind, const Moments& outcomes) {
  const bool binary = kind == MetricKind::kBinary;
  const double new_size = binary ? outcomes.count() : outcomes.count() - 1;
  if (new_size <= 0) return;
  size = kPastWeight * size + new_size;
  total = kPastWeight * total + (binary ? new_size * std::clamp(outcomes.mean(), 0.0, 1.0)
                                        : outcomes.squared_deviations());
}

double VarianceTracker::Arm::Variance(const MetricConfig& metric) const {
  if (metric.kind == MetricKind::kBinary) {
    const double trials = size + 2 * kPseudoEvents;
    const double events = std::min(total, size);
    return (events + kPseudoEvents) / trials * (size - events + kPseudoEvents) / trials;
  }
  const double unseen = metric.kind == MetricKind::kCount ? kPseudoEvents : 0;
  return (total + unseen + kBaselineDegrees * metric.BaselineVariance()) /
         (size + kBaselineDegrees);
}

void VarianceTracker::Observe(const MetricConfig& metric, const MetricSample& sample) {
  control_.Observe(metric.kind, sample.control);
  treatment_.Observe(metric.kind, sample.treatment);
}

ArmVariances VarianceTracker::Estimate(const MetricConfig& metric) const {
  if (metric.known_variance) return *metric.known_variance;
  const double control = control_.Variance(metric);
  return {.control = control, .treatment = std::max(control, treatment_.Variance(metric))};
}

double DifferenceVariance(const ArmVariances& noise, const MetricSample& sample) {
  return noise.treatment / sample.treatment.count() + noise.control / sample.control.count();
}

}  // namespace rampart
