#include "core/sim/outcomes.h"

#include <cmath>

namespace rampart {
namespace {

// Fat-tailed arms up to this size are drawn unit by unit; larger ones have normal summaries.
constexpr std::int64_t kLargestUnitByUnitArm = 2000;

Moments DrawNormalArm(std::int64_t units, ArmTruth truth, double lasting_part, Random& random) {
  const auto count = static_cast<double>(units);
  const double mean =
      truth.mean + std::sqrt((1 - lasting_part) * truth.variance / count) * random.Normal();
  const double variance =
      units > 1 ? truth.variance * random.ChiSquared(count - 1) / (count - 1) : 0;
  return Moments::FromSummary(count, mean, variance);
}

Moments DrawBernoulliArm(std::int64_t units, double mean, double scale, Random& random) {
  const auto count = static_cast<double>(units);
  const double rate = static_cast<double>(random.Binomial(units, mean / scale)) / count;
  return Moments::FromSummary(count, scale * rate,
                              scale * scale * Moments::FromRate(count, rate).variance());
}

Moments DrawStudentArm(std::int64_t units, ArmTruth truth, Random& random) {
  Moments outcomes;
  for (std::int64_t unit = 0; unit < units; ++unit) {
    const double normal = random.Normal();
    outcomes.Add(truth.mean + normal * std::sqrt(2 * truth.variance / random.ChiSquared(4)));
  }
  return outcomes;
}

Moments DrawPoissonArm(std::int64_t units, ArmTruth truth, Random& random) {
  constexpr double kMostEvents = 1e12;
  const auto count = static_cast<double>(units);
  if (truth.mean <= 0 || truth.variance <= 0) return Moments::FromSummary(count, truth.mean, 0);
  const double clump = truth.variance / truth.mean;
  const double expected = count * truth.mean / clump;
  if (expected > kMostEvents) return DrawNormalArm(units, truth, 0, random);
  const double mean = clump * static_cast<double>(random.Poisson(expected)) / count;
  return Moments::FromSummary(count, mean, clump * mean);
}

}  // namespace

Moments DrawArm(const MetricTruth& metric, std::int64_t units, ArmTruth truth, double lasting_part,
                Random& random) {
  if (units == 0) return {};
  const OutcomeKind kind = lasting_part > 0 ? OutcomeKind::kNormal : metric.kind;
  if (kind == OutcomeKind::kBernoulli) {
    return DrawBernoulliArm(units, truth.mean, metric.bernoulli_scale, random);
  }
  if (kind == OutcomeKind::kPoisson) return DrawPoissonArm(units, truth, random);
  if (kind == OutcomeKind::kStudentT && units <= kLargestUnitByUnitArm) {
    return DrawStudentArm(units, truth, random);
  }
  return DrawNormalArm(units, truth, lasting_part, random);
}

double DrawCounterfactual(const MetricTruth& metric, const StageTruth& truth,
                          const Moments& treated, double lasting_part, Random& random) {
  const double correlation = metric.arm_correlation;
  ArmTruth given{truth.control_mean, truth.control_variance * (1 - correlation * correlation)};
  if (correlation != 0 && truth.treatment_variance > 0) {
    given.mean += correlation * std::sqrt(truth.control_variance / truth.treatment_variance) *
                  (treated.mean() - truth.treatment_mean);
  }
  return DrawArm(metric, static_cast<std::int64_t>(treated.count()), given, lasting_part, random)
      .mean();
}

}  // namespace rampart
