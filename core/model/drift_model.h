// The default model, for one metric. It reads only each stage's own difference between the arms,
// so a moving baseline drops out, and it lets the effect drift at a rate that it learns.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "core/model/drift_filter.h"
#include "core/model/per_metric_model.h"
#include "core/model/variance_tracker.h"

namespace rampart {

// A value, for PerMetricModel: one filter for each rate of drift, weighed by how well it predicted.
class DriftModel {
 public:
  static constexpr std::size_t kRates = 7;

  explicit DriftModel(const MetricContext& context);

  void Observe(const MetricContext& context, const MetricSample& sample);
  void ForgetEffect(const MetricContext& context);
  Forecast ForecastNextStage(const MetricContext& context) const;
  GaussianBelief Estimate(const MetricContext& context) const;

  void Transfer(Archive& archive) {
    archive(filters_, weights_, cohorts_, variances_, earlier_gain_, earlier_variance_,
            plug_in_gain_, last_odds_, treated_);
  }

 private:
  void Reweigh(const std::array<double, kRates>& log_likelihoods);
  double FollowCohorts(const MetricSample& sample);

  // As of the last stage.
  std::array<DriftFilter, kRates> filters_{};
  std::array<double, kRates> weights_{};
  // One for each filter, or none without returning users.
  std::vector<CohortState> cohorts_;
  VarianceTracker variances_;
  // The total gain before the last revision; the filters count from there.
  double earlier_gain_ = 0;
  double earlier_variance_ = 0;
  double plug_in_gain_ = 0;
  // Treated over control units, in the last stage that had both.
  double last_odds_ = 0;
  // Units treated since the last revision. The effect starts to drift with the first.
  double treated_ = 0;
};

}  // namespace rampart
