// Every RPC that the server answers, with the role that it needs.
#pragma once

#include "server/flagd/flag_source.h"
#include "server/rpc/api.h"
#include "server/rpc/health.h"
#include "server/state/registry.h"
#include "server/state/worker_pool.h"

namespace rampart::server {

// What the methods work with. All of it must outlive their calls.
struct Backend {
  Registry& registry;
  // For work that grows with the number of experiments.
  WorkerPool& scans;
  FlagSource& flags;
  const ServingState& health;
  // Who may read the feature flags.
  Role flag_role;
};

void AddMethods(const Backend& backend, Api& api);

}  // namespace rampart::server
