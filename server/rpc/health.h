// Whether the server should get traffic, and the methods of grpc.health.v1.Health that say so.
#pragma once

#include <atomic>

#include "absl/status/status.h"
#include "server/rpc/method.h"
#include "server/state/registry.h"

namespace rampart::server {

// Thread-safe.
class ServingState {
 public:
  explicit ServingState(const Registry& registry) : registry_(registry) {}

  // OK, or why not.
  absl::Status Readiness() const;

  // From now on the server is not ready, though it still answers.
  void StartDraining() { draining_ = true; }

 private:
  const Registry& registry_;
  std::atomic<bool> draining_ = false;
};

// The service "liveness" is always serving; "" and the names of our services follow Readiness.
Method HealthCheckMethod(const ServingState& health);
Method HealthWatchMethod(const ServingState& health);

}  // namespace rampart::server
