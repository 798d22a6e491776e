// Settings, stages and reference values for the tests of the general model.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <string>
#include <utility>
#include <vector>

#include "core/config/config.h"
#include "core/model/forecast.h"
#include "core/ramp/rollout.h"
#include "tests/support/status_matchers.h"

namespace rampart::test {

inline constexpr double kStageTolerance = 0.005;

inline int Repeats(int usually) { return std::getenv("RAMPART_LONG") ? 20 * usually : usually; }

inline MetricConfig Metric(std::string name, MetricKind kind, double mean, double variance = 0) {
  return {.name = std::move(name),
          .direction = Direction::kHigherIsBetter,
          .kind = kind,
          .baseline_mean = mean,
          .baseline_variance = variance};
}

inline MetricConfig WithPriors(MetricConfig metric, Prior prior) {
  metric.control_prior = metric.treatment_prior = prior;
  return metric;
}

// Ten stages, each allowed kStageTolerance.
inline RolloutConfig GeneralSettings(std::vector<MetricConfig> metrics, double budget,
                                     std::int64_t population, CostKind cost = CostKind::kEffect) {
  RolloutConfig config{.planned_stages = 10,
                       .stage_population = population,
                       .model = ModelKind::kGeneral,
                       .tolerance_schedule = ToleranceSchedule::kExplicit,
                       .stage_tolerances = std::vector<double>(10, kStageTolerance),
                       .metrics = std::move(metrics),
                       .general = {.cost = cost}};
  if (config.HasCombinedCost()) {
    config.general.budget = budget;
  } else {
    for (MetricConfig& metric : config.metrics) metric.budget = budget;
  }
  return config;
}

inline MetricSample Arms(double control_units, double control_mean, double treated_units,
                         double treated_mean, double variance) {
  return {Moments::FromSummary(control_units, control_mean, variance),
          Moments::FromSummary(treated_units, treated_mean, variance)};
}

inline Rollout RolloutAfter(RolloutConfig config, const std::vector<StageData>& stages) {
  Rollout rollout = Must(Rollout::Create(std::move(config)));
  for (const StageData& data : stages) {
    Must(rollout.Record({.stage = rollout.recorded_stages() + 1, .data = data}));
  }
  return rollout;
}

inline double SafeUnits(const Rollout& rollout) {
  return static_cast<double>(Must(rollout.Advise()).safe_units);
}

// The paper's quadratic for exact moments, where the size is bounded.
inline double CantelliSize(const ForecastComponent& exact, double budget,
                           double tolerance = kStageTolerance) {
  const double odds = 1 / tolerance - 1;
  const double room = budget + exact.mean0;
  const double a = exact.mean1 * exact.mean1 - odds * exact.variance2;
  const double b = 2 * exact.mean1 * room - odds * exact.variance1;
  const double c = room * room - odds * exact.variance0;
  return std::floor((-b - std::sqrt(b * b - 4 * a * c)) / (2 * a));
}

}  // namespace rampart::test
