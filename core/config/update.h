// Which changes to a running rollout's settings are allowed.
#pragma once

#include "absl/status/status.h"
#include "core/config/config.h"

namespace rampart {

// INVALID_ARGUMENT if `next` is not valid or changes what the promise rests on, and
// FAILED_PRECONDITION if it rewrites the ration or the tolerance of a recorded stage.
absl::Status ValidateUpdate(const RolloutConfig& current, const RolloutConfig& next,
                            int recorded_stages);

}  // namespace rampart
