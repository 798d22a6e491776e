#include "server/gates/gates.h"

#include <utility>

#include "server/gates/argo_gate.h"
#include "server/gates/flagger_gate.h"

namespace rampart::server {

void AddGateRoutes(Registry& registry, Routes& routes) {
  routes.push_back(ArgoRoute(registry));
  for (Route& route : FlaggerRoutes(registry)) routes.push_back(std::move(route));
}

}  // namespace rampart::server
