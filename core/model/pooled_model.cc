#include "core/model/pooled_model.h"

#include "core/config/limits.h"

namespace rampart {
namespace {

struct ArmPosterior {
  // Measured from an origin near the data, so that large means do not cancel.
  double mean;
  double variance;
};

ArmPosterior UpdateArm(const Prior& prior, const Moments& seen, double outcome_variance,
                       double origin) {
  const double data_precision = seen.count() / outcome_variance;
  const double variance = 1 / (1 / prior.variance + data_precision);
  const double mean = (prior.mean - origin) * (variance / prior.variance) +
                      (seen.mean() - origin) * (variance * data_precision);
  return {mean, variance};
}

double PooledVariance(const MetricConfig& metric, const Moments& seen) {
  const bool usable = seen.variance() >= kMinMagnitude * kMinMagnitude;
  return usable ? seen.variance() : metric.BaselineVariance();
}

}  // namespace

void PooledModel::Observe(const MetricContext& context, const MetricSample& sample) {
  control_.Merge(sample.control);
  treatment_.Merge(sample.treatment);
  ever_treated_.Merge(sample.treatment);
  plug_in_gain_ += sample.treatment.count() * NextStage(context.metric()).mean1;
}

// The treated units' outcomes are known; what they would have been under control is not.
ForecastComponent PooledModel::NextStage(const MetricConfig& metric) const {
  const ArmVariances noise = metric.known_variance.value_or(
      ArmVariances{PooledVariance(metric, control_), PooledVariance(metric, treatment_)});
  const double origin = control_.empty() ? metric.ControlPrior().mean : control_.mean();
  const ArmPosterior control = UpdateArm(metric.ControlPrior(), control_, noise.control, origin);
  const ArmPosterior treatment =
      UpdateArm(metric.TreatmentPrior(), treatment_, noise.treatment, origin);
  const double treated = ever_treated_.count();
  return {.mean0 = metric.GainSign() * treated * (ever_treated_.mean() - origin - control.mean),
          .mean1 = metric.GainSign() * (treatment.mean - control.mean),
          .variance0 = treated * (treated * control.variance + noise.control),
          .variance1 = 2 * treated * control.variance + noise.control + noise.treatment,
          .variance2 = control.variance + treatment.variance};
}

Forecast PooledModel::ForecastNextStage(const MetricContext& context) const {
  return {.components = {NextStage(context.metric())}};
}

GaussianBelief PooledModel::Estimate(const MetricContext& context) const {
  const ForecastComponent next = NextStage(context.metric());
  return {.total_gain = {next.mean0, next.variance0},
          .unit_gain = {next.mean1, next.variance2},
          .plug_in_gain = plug_in_gain_};
}

}  // namespace rampart
