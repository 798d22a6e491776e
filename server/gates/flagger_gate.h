// The gates for Flagger's webhooks. See docs/flagger.md.
#pragma once

#include "server/http/router.h"
#include "server/state/registry.h"

namespace rampart::server {

// One route for each type of hook, since a request does not say its own. `registry` must outlive
// the routes.
Routes FlaggerRoutes(Registry& registry);

}  // namespace rampart::server
