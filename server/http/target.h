// The path and the query of a request line.
#pragma once

#include <string_view>

#include "absl/status/status.h"
#include "server/http/router.h"

namespace rampart::server {

// Fills request.path and request.query. INVALID_ARGUMENT unless `target` starts with '/' and has
// only whole percent-escapes.
absl::Status ParseTarget(std::string_view target, HttpRequest& request);

}  // namespace rampart::server
