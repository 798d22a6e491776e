// Who did what to a rollout, newest first.
#pragma once

#include "server/dashboard/layout.h"
#include "server/dashboard/timeline.h"

namespace rampart::server::dashboard {

Html HistoryTable(const Timeline& timeline);

}  // namespace rampart::server::dashboard
