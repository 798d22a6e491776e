// The Bayesian model behind MODEL_GENERAL, as an interface for a model of one's own.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <vector>

#include "absl/status/status.h"
#include "core/base/archive.h"
#include "core/config/config.h"
#include "core/model/stage_data.h"
#include "core/stats/random.h"

namespace rampart {

// The moments of one unit's outcomes in an arm, as measured, by the index of the metric. A value.
class ArmOutcomes {
 public:
  explicit ArmOutcomes(std::size_t metrics) : means_(metrics), covariances_(metrics * metrics) {}

  double Mean(std::size_t metric) const { return means_[metric]; }
  double Variance(std::size_t metric) const { return Covariance(metric, metric); }
  double Covariance(std::size_t first, std::size_t second) const {
    return covariances_[first * means_.size() + second];
  }

  void Set(std::size_t metric, double mean, double variance) {
    means_[metric] = mean;
    SetCovariance(metric, metric, variance);
  }
  void SetCovariance(std::size_t first, std::size_t second, double covariance) {
    covariances_[first * means_.size() + second] = covariance;
    covariances_[second * means_.size() + first] = covariance;
  }

 private:
  std::vector<double> means_;
  std::vector<double> covariances_;
};

// One draw of a model's parameters. Given it, units are independent, and so are a unit's outcomes
// with and without the treatment.
struct ParameterDraw {
  explicit ParameterDraw(std::size_t metrics) : control(metrics), treatment(metrics) {}

  ArmOutcomes control;
  ArmOutcomes treatment;
  // Whether the covariances between continuous metrics are set. The built-in costs take every
  // other dependence between metrics at its worst.
  bool has_covariances = false;
};

// Sets every metric of both arms to a draw from the posterior. All its randomness must come from
// the generator given.
using PosteriorSampler = std::function<void(Random&, ParameterDraw&)>;

// The duties of Model apply: the same answers for the same calls, and state of constant size.
class OutcomeModel {
 public:
  virtual ~OutcomeModel() = default;

  virtual std::unique_ptr<OutcomeModel> Clone() const = 0;

  // Learns from a valid stage, in which any arm may be empty. An error refuses the stage.
  virtual absl::Status Observe(const RolloutConfig& config, const StageData& stage) = 0;

  // The sampler is used by one thread, and does not outlive this model or `config`.
  virtual PosteriorSampler Posterior(const RolloutConfig& config) const = 0;

  // Lists the whole state.
  virtual void Transfer(Archive& archive) = 0;

 protected:
  OutcomeModel() = default;
  OutcomeModel(const OutcomeModel&) = default;
  OutcomeModel& operator=(const OutcomeModel&) = default;
};

// The built-in model, before any stage: Beta-Bernoulli, Gamma-Poisson or Normal-inverse-Wishart, by
// the kind of each metric.
std::unique_ptr<OutcomeModel> MakeConjugateModel(const RolloutConfig& config);

}  // namespace rampart
