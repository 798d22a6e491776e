#include "core/model/general/cost.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/model/general/shortfall.h"
#include "core/stats/normal.h"

namespace rampart {
namespace {

double GainWeight(const MetricConfig& metric) { return metric.weight * metric.GainSign(); }

bool IsNormalMetric(const MetricConfig& metric) { return metric.kind == MetricKind::kContinuous; }

UnitGain SingleMetricGain(const ParameterDraw& draw, std::size_t metric, double scale) {
  const MeanAndVariance effect = MetricEffect(draw, metric, scale);
  return {effect.mean, effect.variance, scale * scale * draw.control.Variance(metric)};
}

// The variance of an arm's weighted sum over the metrics that are `included`. Where a covariance
// is unknown, the outcomes move together.
template <typename Filter>
double VarianceOfSum(const RolloutConfig& config, const ArmOutcomes& arm, bool has_covariances,
                     Filter included) {
  double joint_variance = 0;
  double other_deviations = 0;
  for (std::size_t i = 0; i < config.metrics.size(); ++i) {
    const MetricConfig& metric = config.metrics[i];
    if (!included(metric)) continue;
    if (!has_covariances || !IsNormalMetric(metric)) {
      other_deviations += metric.weight * std::sqrt(arm.Variance(i));
      continue;
    }
    for (std::size_t j = 0; j < config.metrics.size(); ++j) {
      if (!IsNormalMetric(config.metrics[j])) continue;
      joint_variance += GainWeight(metric) * GainWeight(config.metrics[j]) * arm.Covariance(i, j);
    }
  }
  const double deviation = std::sqrt(std::max(joint_variance, 0.0)) + other_deviations;
  return deviation * deviation;
}

template <typename Filter>
UnitGain SumOfEffects(const RolloutConfig& config, const ParameterDraw& draw, Filter included) {
  double mean = 0;
  for (std::size_t i = 0; i < config.metrics.size(); ++i) {
    const MetricConfig& metric = config.metrics[i];
    if (included(metric)) mean += MetricEffect(draw, i, GainWeight(metric)).mean;
  }
  const double control = VarianceOfSum(config, draw.control, draw.has_covariances, included);
  const double treatment = VarianceOfSum(config, draw.treatment, draw.has_covariances, included);
  return {mean, control + treatment, control};
}

UnitGain SumOfAllEffects(const RolloutConfig& config, const ParameterDraw& draw) {
  return SumOfEffects(config, draw, [](const MetricConfig&) { return true; });
}

class EffectCost final : public Cost {
 public:
  UnitGain Gain(const RolloutConfig& config, std::size_t guardrail,
                const ParameterDraw& draw) const override {
    return SingleMetricGain(draw, guardrail, config.metrics[guardrail].GainSign());
  }
};

class WeightedSumCost final : public Cost {
 public:
  UnitGain Gain(const RolloutConfig& config, std::size_t /*guardrail*/,
                const ParameterDraw& draw) const override {
    return SumOfAllEffects(config, draw);
  }
};

// The gain is S - (loss_weight - 1) max(-S, 0), where S is the weighted sum.
class LossAverseCost final : public Cost {
 public:
  UnitGain Gain(const RolloutConfig& config, std::size_t /*guardrail*/,
                const ParameterDraw& draw) const override {
    const UnitGain sum = SumOfAllEffects(config, draw);
    const double weight = config.general.loss_weight;
    const bool normal = std::ranges::all_of(config.metrics, IsNormalMetric);
    const double loss =
        normal ? NormalShortfall({sum.mean, sum.variance}, 0) : LossBound(config, draw, sum);
    // No slope of the gain exceeds `weight`, which bounds its variances.
    const double variance =
        normal ? NormalVariance(sum, weight, loss) : weight * weight * sum.variance;
    return {sum.mean - (weight - 1) * loss, variance,
            std::min(variance, weight * weight * *sum.counterfactual_variance)};
  }

 private:
  // A sum loses no more than its parts do, however they depend on each other.
  static double LossBound(const RolloutConfig& config, const ParameterDraw& draw,
                          const UnitGain& sum) {
    const UnitGain normal_part = SumOfEffects(config, draw, IsNormalMetric);
    double loss = NormalShortfall({normal_part.mean, normal_part.variance}, 0);
    for (std::size_t i = 0; i < config.metrics.size(); ++i) {
      const MetricConfig& metric = config.metrics[i];
      if (!IsNormalMetric(metric)) {
        loss += MetricShortfall(metric.kind, draw, i, GainWeight(metric), 0);
      }
    }
    return std::min(loss, ShortfallBound({sum.mean, sum.variance}, 0));
  }

  static double NormalVariance(const UnitGain& sum, double weight, double loss) {
    if (sum.variance <= 0) return 0;
    const double losing = NormalCdf(-sum.mean / std::sqrt(sum.variance));
    const double loss_variance = std::max(sum.variance * losing - loss * (sum.mean + loss), 0.0);
    const double extra = weight - 1;
    return sum.variance * (1 + 2 * extra * losing) + extra * extra * loss_variance;
  }
};

// Exact for two normal effects, and otherwise the best of three lower bounds.
class WorstMetricCost final : public Cost {
 public:
  UnitGain Gain(const RolloutConfig& config, std::size_t /*guardrail*/,
                const ParameterDraw& draw) const override {
    const std::size_t count = config.metrics.size();
    if (count == 1) return SingleMetricGain(draw, 0, GainWeight(config.metrics[0]));

    // About the level that one of `count` normal effects falls below.
    const double typical_score = std::sqrt(2 * std::log(static_cast<double>(count))) - 1;
    double typical_worst = std::numeric_limits<double>::infinity();
    double total_variance = 0;
    std::size_t lowest = 0;
    for (std::size_t i = 0; i < count; ++i) {
      const MeanAndVariance effect = Effect(config, draw, i);
      if (effect.mean < Effect(config, draw, lowest).mean) lowest = i;
      typical_worst =
          std::min(typical_worst, effect.mean - typical_score * std::sqrt(effect.variance));
      total_variance += effect.variance;
    }
    if (count == 2 && IsJointlyNormal(config, draw, 0, 1)) {
      return OfNormalPair(config, draw, lowest);
    }
    return {std::max({BoundFromLowest(config, draw, lowest), BoundFromLevel(config, draw, 0),
                      BoundFromLevel(config, draw, typical_worst)}),
            total_variance};
  }

 private:
  static MeanAndVariance Effect(const RolloutConfig& config, const ParameterDraw& draw,
                                std::size_t metric) {
    return MetricEffect(draw, metric, GainWeight(config.metrics[metric]));
  }

  static bool IsJointlyNormal(const RolloutConfig& config, const ParameterDraw& draw, std::size_t i,
                              std::size_t j) {
    return draw.has_covariances && IsNormalMetric(config.metrics[i]) &&
           IsNormalMetric(config.metrics[j]);
  }

  // Effect i minus effect j. Where their covariance is unknown, they move apart.
  static MeanAndVariance Lead(const RolloutConfig& config, const ParameterDraw& draw, std::size_t i,
                              std::size_t j) {
    const MeanAndVariance first = Effect(config, draw, i);
    const MeanAndVariance second = Effect(config, draw, j);
    const double covariance =
        IsJointlyNormal(config, draw, i, j)
            ? GainWeight(config.metrics[i]) * GainWeight(config.metrics[j]) *
                  (draw.control.Covariance(i, j) + draw.treatment.Covariance(i, j))
            : -std::sqrt(first.variance * second.variance);
    return {first.mean - second.mean,
            std::max(first.variance + second.variance - 2 * covariance, 0.0)};
  }

  // Clark's moments of a minimum, taken about the lower mean.
  static UnitGain OfNormalPair(const RolloutConfig& config, const ParameterDraw& draw,
                               std::size_t lowest) {
    const MeanAndVariance low = Effect(config, draw, lowest);
    const MeanAndVariance lead = Lead(config, draw, 1 - lowest, lowest);
    if (lead.variance <= 0) return {low.mean, low.variance};
    const double shortfall = NormalShortfall(lead, 0);
    const double overtaken = NormalCdf(-lead.mean / std::sqrt(lead.variance));
    const double variance = (1 - overtaken) * low.variance +
                            overtaken * Effect(config, draw, 1 - lowest).variance -
                            shortfall * (lead.mean + shortfall);
    return {low.mean - shortfall, std::max(variance, 0.0)};
  }

  // The worst effect is at least one effect less all that the others fall short of it.
  static double BoundFromLowest(const RolloutConfig& config, const ParameterDraw& draw,
                                std::size_t lowest) {
    double bound = Effect(config, draw, lowest).mean;
    for (std::size_t i = 0; i < config.metrics.size(); ++i) {
      if (i == lowest) continue;
      const MeanAndVariance lead = Lead(config, draw, i, lowest);
      const bool normal =
          IsNormalMetric(config.metrics[i]) && IsNormalMetric(config.metrics[lowest]);
      bound -= normal ? NormalShortfall(lead, 0) : ShortfallBound(lead, 0);
    }
    return bound;
  }

  // Likewise for a fixed level, which needs no covariances.
  static double BoundFromLevel(const RolloutConfig& config, const ParameterDraw& draw,
                               double level) {
    double bound = level;
    for (std::size_t i = 0; i < config.metrics.size(); ++i) {
      const MetricConfig& metric = config.metrics[i];
      bound -= MetricShortfall(metric.kind, draw, i, GainWeight(metric), level);
    }
    return bound;
  }
};

}  // namespace

std::shared_ptr<const Cost> MakeCost(CostKind kind) {
  switch (kind) {
    case CostKind::kWeightedSum:
      return std::make_shared<WeightedSumCost>();
    case CostKind::kWorstMetric:
      return std::make_shared<WorstMetricCost>();
    case CostKind::kLossAverse:
      return std::make_shared<LossAverseCost>();
    case CostKind::kEffect:
      break;
  }
  return std::make_shared<EffectCost>();
}

}  // namespace rampart
