// The built-in outcome model: a conjugate posterior for each metric in each arm.
#include <cstddef>
#include <functional>
#include <utility>
#include <variant>
#include <vector>

#include "core/base/status_macros.h"
#include "core/model/general/arm_posterior.h"
#include "core/model/general/joint_normal.h"
#include "core/model/general/metric_history.h"
#include "core/model/general/outcome_model.h"

namespace rampart {
namespace {

using ArmSampler = std::function<void(Random&, ArmOutcomes&)>;

// Draws the continuous metrics together if `scatter` is given, and every other metric alone.
ArmSampler MakeArmSampler(const RolloutConfig& config, const std::vector<ArmEvidence>& evidence,
                          const JointScatter* scatter) {
  std::vector<std::pair<std::size_t, ArmPosterior>> alone;
  std::vector<NormalInverseGamma> marginals;
  std::vector<double> prior_variances;
  for (std::size_t i = 0; i < evidence.size(); ++i) {
    const MetricKind kind = config.metrics[i].kind;
    if (scatter != nullptr && kind == MetricKind::kContinuous) {
      marginals.emplace_back(evidence[i]);
      prior_variances.push_back(evidence[i].expected_variance);
    } else {
      alone.emplace_back(i, PosteriorOfArm(kind, evidence[i]));
    }
  }
  ArmSampler joint;
  if (scatter != nullptr) {
    joint = scatter->Sampler(ContinuousMetrics(config), std::move(marginals), prior_variances);
  }
  return [alone = std::move(alone), joint = std::move(joint)](Random& random, ArmOutcomes& arm) {
    if (joint) joint(random, arm);
    for (const auto& [metric, posterior] : alone) {
      const MeanAndVariance outcome =
          std::visit([&](const auto& family) { return family.Draw(random); }, posterior);
      arm.Set(metric, outcome.mean, outcome.variance);
    }
  };
}

class ConjugateModel final : public OutcomeModel {
 public:
  explicit ConjugateModel(const RolloutConfig& config)
      : metrics_(config.metrics.size()),
        control_scatter_(ContinuousMetrics(config).size()),
        treatment_scatter_(control_scatter_) {}

  std::unique_ptr<OutcomeModel> Clone() const override {
    return std::make_unique<ConjugateModel>(*this);
  }

  absl::Status Observe(const RolloutConfig& config, const StageData& stage) override {
    RAMPART_RETURN_IF_ERROR(control_scatter_.Observe(config, stage, StageArm::kControl));
    RAMPART_RETURN_IF_ERROR(treatment_scatter_.Observe(config, stage, StageArm::kTreatment));
    for (std::size_t i = 0; i < metrics_.size(); ++i) metrics_[i].Observe(stage.metrics[i]);
    return absl::OkStatus();
  }

  PosteriorSampler Posterior(const RolloutConfig& config) const override {
    const std::size_t continuous = ContinuousMetrics(config).size();
    const bool joint = config.HasCombinedCost() && continuous > 1 &&
                       control_scatter_.IsRepresentative() && treatment_scatter_.IsRepresentative();
    // The errors of k groups drawn apart may in truth move together, which at worst multiplies
    // the variance of their sum by k.
    const std::size_t groups = metrics_.size() - (joint ? continuous - 1 : 0);
    const double discount = config.HasCombinedCost() ? static_cast<double>(groups) : 1;

    std::vector<ArmEvidence> control;
    std::vector<ArmEvidence> treatment;
    for (std::size_t i = 0; i < metrics_.size(); ++i) {
      MetricEvidence evidence = metrics_[i].Evidence(config.metrics[i]);
      evidence.control.discount = evidence.treatment.discount = discount;
      control.push_back(evidence.control);
      treatment.push_back(evidence.treatment);
    }
    return
        [joint, draw_control = MakeArmSampler(config, control, joint ? &control_scatter_ : nullptr),
         draw_treatment = MakeArmSampler(config, treatment, joint ? &treatment_scatter_ : nullptr)](
            Random& random, ParameterDraw& draw) {
          draw_control(random, draw.control);
          draw_treatment(random, draw.treatment);
          draw.has_covariances = joint;
        };
  }

  void Transfer(Archive& archive) override {
    archive(metrics_, control_scatter_, treatment_scatter_);
  }

 private:
  std::vector<MetricHistory> metrics_;
  JointScatter control_scatter_;
  JointScatter treatment_scatter_;
};

}  // namespace

std::unique_ptr<OutcomeModel> MakeConjugateModel(const RolloutConfig& config) {
  return std::make_unique<ConjugateModel>(config);
}

}  // namespace rampart
