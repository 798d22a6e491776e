// One metric's sufficient statistics, and the evidence about each arm that they amount to.
#pragma once

#include "core/base/archive.h"
#include "core/config/config.h"
#include "core/model/general/arm_posterior.h"
#include "core/model/stage_data.h"
#include "core/stats/moments.h"

namespace rampart {

struct MetricEvidence {
  ArmEvidence control;
  ArmEvidence treatment;
};

// Pools each arm over the stages, as the paper does, except where the data refute the paper's
// assumptions: a baseline that moves, or a prior that is far off. A value.
class MetricHistory {
 public:
  void Observe(const MetricSample& sample);
  MetricEvidence Evidence(const MetricConfig& metric) const;

  void Transfer(Archive& archive) { archive(pooled_, matched_control_, matched_noise_); }

 private:
  Moments ComparableControl(double unit_variance) const;

  MetricSample pooled_;
  // The stages' control means, each weighted by the stage's treated units. The variance of that
  // average is one unit's variance times matched_noise_ over the square of the total weight.
  Moments matched_control_;
  double matched_noise_ = 0;
};

}  // namespace rampart
