// Sizes one stage from the caller's own posterior draws. The fields mean what their namesakes in
// rampart.v1.RecommendRampFromDrawsRequest and its response do.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "core/model/general/gain_draws.h"

namespace rampart {

inline constexpr std::size_t kMaxCallerDraws = 40'000;

struct DrawsQuery {
  GainDraws draws;
  double budget = 0;
  std::optional<double> stage_budget;
  // Required.
  std::optional<double> stage_tolerance;
  std::int64_t population = 0;
  double max_fraction = 0.5;
  // 0 stands for the number of draws, which is also the most that counts.
  double effective_draws = 0;
};

struct DrawsRecommendation {
  std::int64_t safe_units = 0;
  double treatment_fraction = 0;
  std::string explanation;
  std::int64_t nominal_units = 0;
  bool too_few_draws = false;
  int surviving_draws = 0;
  double stage_risk = 0;
};

// INVALID_ARGUMENT names the field and the rule. Takes a few passes over the draws. Thread-safe.
absl::StatusOr<DrawsRecommendation> RecommendFromDraws(const DrawsQuery& query);

}  // namespace rampart
