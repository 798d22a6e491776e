// The Normal-inverse-Wishart posterior of several continuous metrics in one arm.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "absl/status/status.h"
#include "core/base/archive.h"
#include "core/config/config.h"
#include "core/model/general/arm_posterior.h"
#include "core/model/general/outcome_model.h"
#include "core/model/stage_data.h"
#include "core/stats/random.h"

namespace rampart {

enum class StageArm { kControl, kTreatment };

// The indices of the continuous metrics.
std::vector<std::size_t> ContinuousMetrics(const RolloutConfig& config);

// The cross-products of an arm's continuous metrics, over the stages that gave every covariance
// among them for the same units. A value.
class JointScatter {
 public:
  explicit JointScatter(std::size_t continuous_metrics)
      : means_(continuous_metrics), products_(continuous_metrics * continuous_metrics) {}

  // INVALID_ARGUMENT for covariances that no sample can have.
  absl::Status Observe(const RolloutConfig& config, const StageData& stage, StageArm arm);

  // Whether at least half of the arm's units came with covariances. True without any units.
  bool IsRepresentative() const { return covered_units_ >= uncovered_units_; }

  // Draws the metrics `indices` with the given marginals, correlated as in this scatter.
  std::function<void(Random&, ArmOutcomes&)> Sampler(std::vector<std::size_t> indices,
                                                     std::vector<NormalInverseGamma> marginals,
                                                     std::span<const double> prior_variances) const;

  void Transfer(Archive& archive) { archive(covered_units_, uncovered_units_, means_, products_); }

 private:
  double covered_units_ = 0;
  double uncovered_units_ = 0;
  std::vector<double> means_;
  std::vector<double> products_;
};

}  // namespace rampart
