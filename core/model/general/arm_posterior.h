// The conjugate posterior of one metric in one arm. All are values.
#pragma once

#include <optional>
#include <variant>

#include "core/config/config.h"
#include "core/model/general/shortfall.h"
#include "core/stats/moments.h"
#include "core/stats/random.h"

namespace rampart {

// A prior variance counts as this many units.
inline constexpr double kPriorVarianceUnits = 10;

// What is known of one metric in one arm.
struct ArmEvidence {
  Prior prior;
  Moments sample;
  // One unit's variance before any data, and that same figure as raised by the other arm's data.
  double baseline_variance = 0;
  double expected_variance = 0;
  std::optional<double> known_variance;
  // The sample counts as this many times fewer units. At least 1.
  double discount = 1;

  // One unit's variance: as known, or else the sample's shrunk toward the expected one.
  double UnitVariance() const;
};

// Each Draw gives the mean and the variance of one unit's outcome.

struct BetaBernoulli {
  explicit BetaBernoulli(const ArmEvidence& evidence);
  MeanAndVariance Draw(Random& random) const;

  double events = 0;
  double non_events = 0;
  // How many times the family's own variance the outcomes have. At least 1.
  double dispersion = 1;
};

struct GammaPoisson {
  explicit GammaPoisson(const ArmEvidence& evidence);
  MeanAndVariance Draw(Random& random) const;

  double events = 0;
  double units = 0;
  // As in BetaBernoulli.
  double dispersion = 1;
};

// Normal-inverse-Wishart in one dimension, which is also its marginal in several.
struct NormalInverseGamma {
  explicit NormalInverseGamma(const ArmEvidence& evidence);
  MeanAndVariance Draw(Random& random) const;

  double mean = 0;
  // Given the outcome variance v, the mean has variance v / units.
  double units = 0;
  // The expected outcome variance, and how many units it rests on.
  double variance = 0;
  double variance_units = 0;
  bool variance_known = false;
  // The square of this is what the gap between the sample and the prior adds to the scatter.
  double surprise = 0;
};

using ArmPosterior = std::variant<BetaBernoulli, GammaPoisson, NormalInverseGamma>;

ArmPosterior PosteriorOfArm(MetricKind kind, const ArmEvidence& evidence);

}  // namespace rampart
