// Keeps pages of other sites from using a visitor's browser to reach the server.
#pragma once

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "server/http/router.h"

namespace rampart::server {

struct SitePolicy {
  // PERMISSION_DENIED for an Origin other than the Host, or a Host that is not ours. The second
  // stops DNS rebinding, where a foreign name is made to resolve to this server.
  absl::Status Check(const HttpRequest& request) const;

  // Whether any Host will do. Otherwise it must be an IP address, "localhost" or one of `hosts`.
  bool any_host = false;
  std::vector<std::string> hosts;
};

}  // namespace rampart::server
