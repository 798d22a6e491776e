// Puts advice into one sentence that a person on call can act on. Private to core/ramp.
#pragma once

#include "core/ramp/advice.h"
#include "core/ramp/next_stage.h"

namespace rampart {

// Adds the limiting metric and the explanation to next.Advise().
Recommendation Explain(const NextStage& next, const Advice& advice);

}  // namespace rampart
