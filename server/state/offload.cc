#include "server/state/offload.h"

#include <utility>

namespace rampart::server {

void Offload(WorkerPool& workers, const LongTask& task) {
  if (!workers.TryRun([task] { task(absl::OkStatus()); })) task(QueueIsFull("calls"));
}

void OffloadWhenFresh(Registry& registry, WorkerPool& workers, LongTask task) {
  registry.WhenFresh([&workers, task = std::move(task)](const absl::Status& fresh) {
    if (!fresh.ok()) return task(fresh);
    Offload(workers, task);
  });
}

}  // namespace rampart::server
