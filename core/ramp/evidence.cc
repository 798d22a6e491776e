#include "core/ramp/evidence.h"

#include <algorithm>
#include <cmath>

namespace rampart {
namespace {

bool FollowsSum(const RolloutConfig& config) {
  return config.HasCombinedCost() && config.general.cost != CostKind::kWorstMetric;
}

// The correlation between two metrics' stage differences; 1, the worst case, where not reported.
double GainCorrelation(const RolloutConfig& config, const StageData& stage, std::size_t first,
                       std::size_t second) {
  const auto given = std::ranges::find_if(stage.covariances, [&](const MetricCovariance& each) {
    return each.first == first && each.second == second;
  });
  if (given == stage.covariances.end()) return 1;
  const auto sample_variance = [](const MetricSample& sample) {
    return DifferenceVariance({sample.control.variance(), sample.treatment.variance()}, sample);
  };
  const double scale =
      std::sqrt(sample_variance(stage.metrics[first]) * sample_variance(stage.metrics[second]));
  if (scale == 0) return 1;
  const double covariance =
      DifferenceVariance({given->control, given->treatment}, stage.metrics[first]);
  // A sample's correlation near -1 would claim that the noise cancels outright.
  return std::clamp(
      config.metrics[first].GainSign() * config.metrics[second].GainSign() * covariance / scale,
      -0.9 / static_cast<double>(config.metrics.size() - 1), 1.0);
}

}  // namespace

double Margin(const RolloutConfig& config, std::size_t guardrail) {
  const Guardrail limits = config.GuardrailAt(guardrail);
  return config.metrics[guardrail].margin.value_or(
      limits.budget / (config.planned_stages * limits.stage_population));
}

Evidence::Evidence(const RolloutConfig& config)
    : variances_(config.metrics.size()), series_(FollowsSum(config) ? 1 : config.metrics.size()) {}

void Evidence::Series::Add(const Reading& reading, double margin, bool trusted) {
  if (reading.weight == 0 || (!trusted && reading.gain >= -margin)) return;
  sequence.Add(reading.gain, reading.variance, reading.weight);
  stages += trusted ? 1 : 0;
  latest_is_harmful = reading.gain < -margin;
}

// Stages are weighed by their counts alone. Weights from estimated variances would favour the
// stages that happened to see few errors.
Evidence::Reading Evidence::ReadMetric(const RolloutConfig& config, const StageData& stage,
                                       std::size_t metric) const {
  const MetricSample& sample = stage.metrics[metric];
  if (!sample.HasBothArms()) return {};
  const MetricConfig& settings = config.metrics[metric];
  const double scale = settings.GainSign() * settings.weight;
  return {
      .gain = scale * (sample.treatment.mean() - sample.control.mean()),
      .variance = scale * scale * DifferenceVariance(variances_[metric].Estimate(settings), sample),
      .weight = sample.treatment.count() * sample.control.count() / sample.Units()};
}

Evidence::Reading Evidence::ReadSum(const RolloutConfig& config, const StageData& stage) const {
  if (!std::ranges::all_of(stage.metrics, &MetricSample::HasBothArms)) return {};
  Reading sum;
  for (std::size_t second = 0; second < stage.metrics.size(); ++second) {
    const Reading part = ReadMetric(config, stage, second);
    sum.gain += part.gain;
    sum.variance += part.variance;
    sum.weight += part.weight;
    for (std::size_t first = 0; first < second; ++first) {
      sum.variance += 2 * GainCorrelation(config, stage, first, second) *
                      std::sqrt(part.variance * ReadMetric(config, stage, first).variance);
    }
  }
  return sum;
}

void Evidence::Observe(const RolloutConfig& config, const StageData& stage, bool trusted) {
  for (std::size_t i = 0; i < variances_.size(); ++i) {
    variances_[i].Observe(config.metrics[i], stage.metrics[i]);
  }
  for (std::size_t i = 0; i < series_.size(); ++i) {
    series_[i].Add(FollowsSum(config) ? ReadSum(config, stage) : ReadMetric(config, stage, i),
                   Margin(config, config.HasCombinedCost() ? 0 : i), trusted);
  }
}

void Evidence::ForgetEffect() {
  for (VarianceTracker& tracker : variances_) tracker.ForgetTreatment();
  std::ranges::fill(series_, Series{});
}

std::optional<Interval> Evidence::GainBounds(const RolloutConfig& config,
                                             std::size_t guardrail) const {
  const double error_rate = config.verdict_error_rate / static_cast<double>(series_.size());
  std::optional<Interval> worst =
      series_[guardrail].sequence.Bounds(error_rate, config.returning_correlation);
  if (!config.HasCombinedCost()) return worst;
  for (const Series& series : series_) {
    const std::optional<Interval> bounds = series.sequence.Bounds(error_rate, 0);
    if (!bounds || !worst) return std::nullopt;
    worst = {std::min(worst->lower, bounds->lower), std::min(worst->upper, bounds->upper)};
  }
  return worst;
}

std::optional<std::size_t> Evidence::FindHarm(const RolloutConfig& config) const {
  for (std::size_t i = 0; i < config.GuardrailCount(); ++i) {
    const std::optional<Interval> bounds = GainBounds(config, i);
    if (bounds && bounds->upper < -Margin(config, i)) return i;
  }
  return std::nullopt;
}

bool Evidence::ShowsSafety(const RolloutConfig& config) const {
  for (const Series& series : series_) {
    if (series.stages < 2 || series.latest_is_harmful) return false;
  }
  for (std::size_t i = 0; i < config.GuardrailCount(); ++i) {
    const std::optional<Interval> bounds = GainBounds(config, i);
    if (!bounds || !(bounds->lower >= -Margin(config, i))) return false;
  }
  return true;
}

}  // namespace rampart
