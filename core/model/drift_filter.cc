#include "core/model/drift_filter.h"

#include <algorithm>
#include <cmath>

namespace rampart {
namespace {

// A difference worse than expected by more deviations than this is taken as a jump in the effect.
constexpr double kJumpDeviations = 3;

void AddEffectToTotal(double units, DriftFilter& filter, CohortState& cohort) {
  filter.total += units * filter.effect;
  filter.total_variance += units * (2 * filter.effect_with_total + units * filter.effect_variance);
  filter.effect_with_total += units * filter.effect_variance;
  filter.slope_with_total += units * filter.effect_with_slope;
  cohort.with_total += units * cohort.with_effect;
}

// The difference is the effect, plus the cohorts' imbalance, plus fresh noise. The treated units'
// part of that noise is in the total too.
double LearnFromDifference(double difference, const DriftStage& stage, DriftFilter& filter,
                           CohortState& cohort) {
  const double imbalance = std::sqrt(stage.returning_correlation * stage.difference_variance);
  const double fresh = 1 - stage.returning_correlation;
  const double error_with_total = imbalance * cohort.with_total + fresh * stage.noise.treatment;
  const double with_cohort = cohort.with_effect + imbalance * cohort.variance;
  const double with_error = imbalance * with_cohort + fresh * stage.difference_variance;
  double with_effect = filter.effect_variance + imbalance * cohort.with_effect;
  double variance = std::max(with_effect + with_error, fresh * stage.difference_variance);

  const double surprise = difference - filter.effect - imbalance * cohort.mean;
  const double log_likelihood = -(surprise * surprise / variance + std::log(variance)) / 2;
  if (surprise < 0) {
    const double jump =
        std::max(0.0, surprise * surprise - kJumpDeviations * kJumpDeviations * variance);
    with_effect += jump;
    variance += jump;
  }

  const double with_slope = filter.effect_with_slope + imbalance * cohort.with_slope;
  const double with_total = filter.effect_with_total + error_with_total;
  filter.effect += with_effect / variance * surprise;
  filter.slope += with_slope / variance * surprise;
  filter.total += with_total / variance * surprise;
  cohort.mean += with_cohort / variance * surprise;

  // The effect's row is written without the usual subtraction, in which a wide prior would cancel.
  const double kept = with_error / variance;
  filter.effect_variance = std::max(0.0, with_effect * kept - imbalance * cohort.with_effect);
  filter.effect_with_slope = with_slope * kept - imbalance * cohort.with_slope;
  filter.effect_with_total = with_total * kept - error_with_total;
  cohort.with_effect = with_cohort * kept - imbalance * cohort.variance;
  filter.slope_variance = std::max(0.0, filter.slope_variance - with_slope / variance * with_slope);
  filter.slope_with_total -= with_slope / variance * with_total;
  filter.total_variance -= with_total / variance * with_total;
  cohort.with_slope -= with_cohort / variance * with_slope;
  cohort.with_total -= with_cohort / variance * with_total;
  cohort.variance = std::max(0.0, cohort.variance - with_cohort / variance * with_cohort);
  return log_likelihood;
}

}  // namespace

void CohortState::Reshuffle(double correlation) {
  mean *= correlation;
  variance = 1 + correlation * correlation * (variance - 1);
  with_effect *= correlation;
  with_slope *= correlation;
  with_total *= correlation;
}

void DriftFilter::Advance(double step_variance, CohortState& cohort) {
  effect += slope;
  effect_variance += 2 * effect_with_slope + slope_variance + step_variance;
  effect_with_slope += slope_variance;
  effect_with_total += slope_with_total;
  cohort.with_effect += cohort.with_slope;
}

double DriftFilter::Observe(const DriftStage& stage, CohortState& cohort) {
  total_variance += stage.treated * UnitGainVariance(stage.noise, stage.returning_correlation);
  const double log_likelihood =
      stage.difference ? LearnFromDifference(*stage.difference, stage, *this, cohort) : 0;
  AddEffectToTotal(stage.treated, *this, cohort);
  total_variance = std::max(0.0, total_variance);
  return log_likelihood;
}

}  // namespace rampart
