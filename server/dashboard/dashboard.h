// The read-only dashboard.
#pragma once

#include "server/http/router.h"
#include "server/state/registry.h"

namespace rampart::server {

// `registry` must outlive the routes.
void AddDashboardRoutes(Registry& registry, Routes& routes);

}  // namespace rampart::server
