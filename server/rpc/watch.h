// WatchExperiments.
#pragma once

#include "server/rpc/method.h"
#include "server/state/registry.h"

namespace rampart::server {

// A watcher costs the ids that it has yet to be sent, at most kMaxWatchBacklog of them. One that
// falls further behind gets RESOURCE_EXHAUSTED.
Method WatchExperimentsMethod(Registry& registry);

}  // namespace rampart::server
