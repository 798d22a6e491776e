// The model of the paper's Algorithm 1, for one metric: each arm has one unknown mean for all
// stages.
#pragma once

#include "core/model/per_metric_model.h"
#include "core/stats/moments.h"

namespace rampart {

// A value, for PerMetricModel.
class PooledModel {
 public:
  explicit PooledModel(const MetricContext& /*context*/) {}

  void Observe(const MetricContext& context, const MetricSample& sample);
  void ForgetEffect(const MetricContext& /*context*/) { treatment_ = {}; }
  Forecast ForecastNextStage(const MetricContext& context) const;
  GaussianBelief Estimate(const MetricContext& context) const;

  void Transfer(Archive& archive) { archive(control_, treatment_, ever_treated_, plug_in_gain_); }

 private:
  ForecastComponent NextStage(const MetricConfig& metric) const;

  Moments control_;
  // Since the treatment was last revised, and since the start.
  Moments treatment_;
  Moments ever_treated_;
  double plug_in_gain_ = 0;
};

}  // namespace rampart
