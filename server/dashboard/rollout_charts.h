// The charts of a rollout's page.
#pragma once

#include "server/dashboard/layout.h"
#include "server/dashboard/timeline.h"

namespace rampart::server::dashboard {

// The share and the tolerance by stage, then each guardrail's budget and effect.
Html RolloutCharts(const Timeline& timeline);

}  // namespace rampart::server::dashboard
