// GET /flagd/flags.json, which flagd polls.
#pragma once

#include "server/flagd/flag_source.h"
#include "server/http/router.h"

namespace rampart::server {

// `flags` must outlive the route.
void AddFlagRoute(FlagSource& flags, Role role, Routes& routes);

}  // namespace rampart::server
