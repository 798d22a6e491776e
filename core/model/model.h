// The interface between a rollout and its statistical model: stages in, a forecast out.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "core/base/archive.h"
#include "core/config/config.h"
#include "core/model/forecast.h"
#include "core/model/stage_data.h"
#include "core/stats/interval.h"

namespace rampart {

// Polled during long work. Once it returns true, the work ends with DEADLINE_EXCEEDED. May be
// empty.
using ShouldStop = std::function<bool()>;

// The posterior for one guardrail. Gains are negative for a loss; intervals are central 95% ones.
struct Belief {
  double total_gain = 0;
  Interval total_gain_interval;
  // The sum over stages of treated units times the unit gain as estimated right after the stage.
  double plug_in_gain = 0;
  // The chance that the total gain is at or below minus the budget.
  double overrun_probability = 0;
  // The mean gain of a unit treated since the last revision.
  double unit_gain = 0;
  Interval unit_gain_interval;
};

// A model holds only what it has learned; each call is given the rollout's valid settings.
//
// An implementation must
//  1. give the same answers for the same calls, on any machine;
//  2. keep its state in space that does not grow with stages or units;
//  3. keep const calls cheap and safe to run concurrently, and do slow work in the others.
// A model that returns an error is discarded, so it need not undo anything.
class Model {
 public:
  virtual ~Model() = default;

  virtual std::unique_ptr<Model> Clone() const = 0;

  // Learns from a valid stage. Either arm of any metric may be empty.
  virtual absl::Status Observe(const RolloutConfig& config, const StageData& stage,
                               const ShouldStop& should_stop) = 0;

  // Returns to the prior about the treatment, and keeps what past stages gained or lost.
  virtual absl::Status ForgetEffect(const RolloutConfig& config, const ShouldStop& should_stop) = 0;

  // Called before the first stage and whenever budgets change, for a model that precomputes.
  virtual absl::Status Prepare(const RolloutConfig& /*config*/, const ShouldStop& /*should_stop*/) {
    return absl::OkStatus();
  }

  // In the guardrail's own units.
  virtual Forecast ForecastNextStage(const RolloutConfig& config, std::size_t guardrail) const = 0;

  virtual Belief Estimate(const RolloutConfig& config, std::size_t guardrail) const = 0;

  // Lists the whole state. A model loaded this way is used without a call to Prepare.
  virtual void Transfer(Archive& archive) = 0;

 protected:
  Model() = default;
  Model(const Model&) = default;
  Model& operator=(const Model&) = default;
};

// The built-in model that valid settings name, before any stage and before Prepare.
// INVALID_ARGUMENT if that model cannot work with the settings.
absl::StatusOr<std::unique_ptr<Model>> MakeModel(const RolloutConfig& config);

}  // namespace rampart
