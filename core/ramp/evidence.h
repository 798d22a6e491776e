// What the stages show about the effect, whatever the model: the grounds to ship or to stop.
#pragma once

#include <cstddef>
#include <optional>

#include "core/base/archive.h"
#include "core/config/config.h"
#include "core/model/per_metric.h"
#include "core/model/stage_data.h"
#include "core/model/variance_tracker.h"
#include "core/stats/confidence_sequence.h"

namespace rampart {

// The harm per unit that verdicts tolerate for a guardrail.
double Margin(const RolloutConfig& config, std::size_t guardrail);

// A value. It follows one series of stage differences for each metric, or one for their weighted
// sum where the cost is a sum.
class Evidence {
 public:
  explicit Evidence(const RolloutConfig& config);

  // A stage that is not `trusted` can count against the release, but never for it.
  void Observe(const RolloutConfig& config, const StageData& stage, bool trusted);
  void ForgetEffect();

  // Bounds on the guardrail's average gain per unit. Empty before any stage with both arms.
  std::optional<Interval> GainBounds(const RolloutConfig& config, std::size_t guardrail) const;

  // The first guardrail shown to be worse than its margin.
  std::optional<std::size_t> FindHarm(const RolloutConfig& config) const;

  // Every guardrail is shown to be no worse than its margin, over at least two stages, and the
  // latest stage is within the margin too.
  bool ShowsSafety(const RolloutConfig& config) const;

  void Transfer(Archive& archive) { archive(variances_, series_); }

 private:
  // A stage's estimate of the gain per unit.
  struct Reading {
    double gain = 0;
    double variance = 0;
    double weight = 0;
  };

  struct Series {
    ConfidenceSequence sequence;
    int stages = 0;
    bool latest_is_harmful = false;

    void Add(const Reading& reading, double margin, bool trusted);
    void Transfer(Archive& archive) { archive(sequence, stages, latest_is_harmful); }
  };

  Reading ReadMetric(const RolloutConfig& config, const StageData& stage, std::size_t metric) const;
  Reading ReadSum(const RolloutConfig& config, const StageData& stage) const;

  PerMetric<VarianceTracker> variances_;
  PerMetric<Series> series_;
};

}  // namespace rampart
