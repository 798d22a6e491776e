// Judges a share that a controller proposes. Private to core/ramp.
#pragma once

#include "core/ramp/advice.h"
#include "core/ramp/next_stage.h"

namespace rampart {

// As Rollout::CheckShare, for shares in [0, 1].
ShareCheck JudgeShare(const NextStage& next, double proposed, double current);

}  // namespace rampart
