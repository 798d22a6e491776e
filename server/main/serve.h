// The server's life, from start-up to the drain.
#pragma once

#include "absl/status/status.h"
#include "server/main/settings.h"

namespace rampart::server {

// Returns OK after SIGTERM or SIGINT, once the calls in progress have finished, or at once why the
// server cannot start. Call it before any other thread exists.
absl::Status Serve(const Settings& settings);

}  // namespace rampart::server
