#include "server/gates/gates.h"

namespace rampart::server {

void AddGateRoutes(Registry& /*registry*/, Routes& /*routes*/) {}

}  // namespace rampart::server
