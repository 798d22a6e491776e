// For work that would hold up the cheap calls if it ran on an I/O thread.
#pragma once

#include <functional>

#include "absl/status/status.h"
#include "server/state/registry.h"
#include "server/state/worker_pool.h"

namespace rampart::server {

// Called exactly once: with OK on a worker, or on any thread with the reason why it cannot run.
using LongTask = std::function<void(const absl::Status&)>;

void Offload(WorkerPool& workers, const LongTask& task);

// The same, after Registry::WhenFresh.
void OffloadWhenFresh(Registry& registry, WorkerPool& workers, LongTask task);

}  // namespace rampart::server
