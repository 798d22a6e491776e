// TLS for the gRPC listener. Only this folder includes it.
#pragma once

#include <grpcpp/security/server_credentials.h>

#include <memory>

#include "server/auth/access.h"

namespace rampart::server {

// Plain text if `access` has no certificate, and otherwise its latest one at each handshake. Both
// `access` and the result must outlive the server.
std::shared_ptr<grpc::ServerCredentials> ServerCredentialsFor(const Access& access);

}  // namespace rampart::server
