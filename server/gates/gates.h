// Gates for rollout controllers that choose their own steps: Argo Rollouts and Flagger.
#pragma once

#include "server/http/router.h"
#include "server/state/registry.h"

namespace rampart::server {

// `registry` must outlive the routes.
void AddGateRoutes(Registry& registry, Routes& routes);

}  // namespace rampart::server
