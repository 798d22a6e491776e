// The read-only dashboard.
#pragma once

#include "server/http/router.h"
#include "server/state/registry.h"

namespace rampart::server {

// `registry` must outlive the routes. They own a thread, which answers the requests that wait and
// ends when the last of them is destroyed.
void AddDashboardRoutes(Registry& registry, Routes& routes);

}  // namespace rampart::server
