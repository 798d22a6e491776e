#include "server/dashboard/dashboard.h"

namespace rampart::server {

void AddDashboardRoutes(Registry& /*registry*/, Routes& /*routes*/) {}

}  // namespace rampart::server
