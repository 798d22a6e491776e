// Reads the JSON Lines files of scenarios and of Algorithm 1's reference answers.
#pragma once

#include <cstdint>
#include <filesystem>
#include <vector>

#include "core/config/config.h"
#include "core/model/stage_data.h"
#include "core/sim/scenario.h"

namespace rampart::test {

// Each scenario declares what a team would know beforehand: the first stage's population and
// control arm.
std::vector<Scenario> ReadScenarios(const std::filesystem::path& file);

// Takes `part` of the population-weighted control mean off every treatment mean.
Scenario WithHarm(Scenario scenario, double part);

struct ReferenceStep {
  std::int64_t population = 0;
  std::int64_t safe_units = 0;
  MetricSample observed;
  double remaining = 0;
  double remaining_plug_in = 0;
};

struct ReferenceRollout {
  RolloutConfig config;
  std::vector<ReferenceStep> steps;
};

std::vector<ReferenceRollout> ReadReferenceRollouts(const std::filesystem::path& file);

}  // namespace rampart::test
