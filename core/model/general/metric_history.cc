#include "core/model/general/metric_history.h"

#include <algorithm>

namespace rampart {
namespace {

// Whether a gap is more than three deviations wide.
bool IsBeyondChance(double gap, double variance) { return gap * gap > 9 * variance; }

// The squared gap between an arm's sample and its prior, if the sample refutes the prior.
double PriorMiss(const ArmEvidence& arm) {
  if (arm.sample.empty()) return 0;
  const double gap = arm.sample.mean() - arm.prior.mean;
  const double variance = arm.prior.variance + arm.UnitVariance() / arm.sample.count();
  return IsBeyondChance(gap, variance) ? gap * gap : 0;
}

}  // namespace

void MetricHistory::Observe(const MetricSample& sample) {
  pooled_.control.Merge(sample.control);
  pooled_.treatment.Merge(sample.treatment);
  if (!sample.HasBothArms()) return;
  const double treated = sample.treatment.count();
  matched_control_.Merge(Moments::FromSummary(treated, sample.control.mean(), 0));
  // A fraction of a unit is no noisier than a whole one.
  matched_noise_ += treated * treated / std::max(sample.control.count(), 1.0);
}

// The share changes from stage to stage, so if the baseline moves, the pooled arms describe
// different times and their difference is biased (Simpson's paradox). The matched average is not.
Moments MetricHistory::ComparableControl(double unit_variance) const {
  const Moments& pooled = pooled_.control;
  if (matched_noise_ <= 0) return pooled;
  const double units = std::min(
      matched_control_.count() * matched_control_.count() / matched_noise_, pooled.count());
  const double gap = matched_control_.mean() - pooled.mean();
  if (!IsBeyondChance(gap, unit_variance * (1 / units - 1 / pooled.count()))) return pooled;
  return Moments::FromSummary(units, matched_control_.mean(), pooled.variance());
}

MetricEvidence MetricHistory::Evidence(const MetricConfig& metric) const {
  const double baseline = metric.BaselineVariance();
  ArmEvidence control{.prior = metric.ControlPrior(),
                      .sample = pooled_.control,
                      .baseline_variance = baseline,
                      .expected_variance = baseline};
  ArmEvidence treatment = control;
  treatment.prior = metric.TreatmentPrior();
  treatment.sample = pooled_.treatment;
  if (metric.known_variance) {
    control.known_variance = metric.known_variance->control;
    treatment.known_variance = metric.known_variance->treatment;
  }
  // A few treated units can miss the tail that the control shows.
  treatment.expected_variance = std::max(baseline, control.UnitVariance());
  control.sample = ComparableControl(control.UnitVariance());

  // If the baseline was misjudged, so was the treatment. Left as it is, its prior would pass the
  // misjudgement off as an effect.
  const double baseline_miss = PriorMiss(control);
  control.prior.variance += baseline_miss;
  treatment.prior.variance += std::max(baseline_miss, PriorMiss(treatment));
  return {control, treatment};
}

}  // namespace rampart
