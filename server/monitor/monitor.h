// The routes that operators' tools poll: /metrics, /healthz and /readyz.
#pragma once

#include <cstddef>
#include <string>

#include "server/auth/access.h"
#include "server/http/dispatcher.h"
#include "server/http/router.h"
#include "server/rpc/api.h"
#include "server/rpc/methods.h"

namespace rampart::server {

// What is reported on. Everything that it refers to must outlive the routes.
struct Monitored {
  Backend backend;
  const Api& api;
  const Access& access;
  const ReplyCounts& http_replies;
  std::string version;
  // How many experiments get series of their own.
  std::size_t max_experiments = 0;
};

void AddMonitorRoutes(const Monitored& server, Routes& routes);

}  // namespace rampart::server
