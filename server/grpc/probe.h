// The health check of a container, which needs no other program.
#pragma once

#include "absl/status/status.h"
#include "server/auth/access.h"
#include "server/base/address.h"

namespace rampart::server {

// OK if the server that listens on `address` says within three seconds that it is ready. With a
// certificate in `files` the probe speaks TLS, and offers it if a client's is asked for. It sends
// no secret, so it does not check the server's certificate.
absl::Status ProbeHealth(Address address, const AccessFiles& files);

}  // namespace rampart::server
