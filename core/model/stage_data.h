// The outcomes of one stage, as models see them.
#pragma once

#include <cstddef>
#include <vector>

#include "core/base/archive.h"
#include "core/stats/moments.h"

namespace rampart {

// One metric's outcomes as measured, not yet turned so that higher is better.
struct MetricSample {
  Moments control;
  Moments treatment;

  bool HasBothArms() const { return !control.empty() && !treatment.empty(); }
  double Units() const { return control.count() + treatment.count(); }

  bool operator==(const MetricSample&) const = default;
  void Transfer(Archive& archive) { archive(control, treatment); }
};

// The sample covariance of two metrics, given by their indices, in each arm.
struct MetricCovariance {
  std::size_t first = 0;
  std::size_t second = 0;
  double control = 0;
  double treatment = 0;

  bool operator==(const MetricCovariance&) const = default;
};

struct StageData {
  // In the order of RolloutConfig::metrics.
  std::vector<MetricSample> metrics;
  // Each pair at most once, with first < second.
  std::vector<MetricCovariance> covariances;

  bool operator==(const StageData&) const = default;
};

}  // namespace rampart
