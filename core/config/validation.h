// Checks on settings. Each failure is INVALID_ARGUMENT and names the field and the rule.
#pragma once

#include <string_view>

#include "absl/status/status.h"
#include "core/config/config.h"

namespace rampart {

// Rations of the first `recorded_stages` are history, and may exceed a budget lowered since.
// Whether the tolerances fit what is left is for the Ledger to say.
absl::Status ValidateConfig(const RolloutConfig& config, int recorded_stages = 0);

absl::Status ValidateExperimentId(std::string_view id);

// For descriptions and reasons.
absl::Status ValidateFreeText(std::string_view field, std::string_view text);

}  // namespace rampart
