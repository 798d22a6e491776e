// The gate for Argo Rollouts' web metric. See docs/argo-rollouts.md.
#pragma once

#include "server/http/router.h"
#include "server/state/registry.h"

namespace rampart::server {

// `registry` must outlive the route.
Route ArgoRoute(Registry& registry);

}  // namespace rampart::server
