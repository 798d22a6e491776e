// Serves the table of RPCs over gRPC, with reflection.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "server/auth/access.h"
#include "server/base/address.h"
#include "server/rpc/api.h"

namespace rampart::server {

class GrpcListener {
 public:
  // Fails if the address is in use. `api` and `access` must outlive the listener.
  static absl::StatusOr<std::unique_ptr<GrpcListener>> Start(const Address& address, Api& api,
                                                             const Access& access);

  // Takes no new calls, ends the streams, and waits for the calls in progress. After kDrainTimeout
  // their connections are closed.
  virtual ~GrpcListener() = default;

  // With the port that was bound.
  virtual const Address& address() const = 0;
};

}  // namespace rampart::server
