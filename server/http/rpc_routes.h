// The unary RPCs over HTTP, as in the Connect protocol.
#pragma once

#include "server/http/router.h"
#include "server/rpc/api.h"

namespace rampart::server {

// One POST route for each method in the table, for JSON or binary protobuf. `api` must outlive
// them.
void AddRpcRoutes(Api& api, Routes& routes);

}  // namespace rampart::server
