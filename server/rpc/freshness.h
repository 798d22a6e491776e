// Keeps a stream from passing off stale state as current.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "server/rpc/method.h"
#include "server/state/registry.h"

namespace rampart::server {

// A member of a Feed. Not thread-safe.
class Freshness {
 public:
  Freshness(Registry& registry, Feed::Wake wake);
  ~Freshness();

  // False until memory has caught up with every write acknowledged before the first call, which
  // wakes the feed. UNAVAILABLE once the replica has lost its database: ending the stream sends
  // the reader to another, where silence would hide a rollback.
  absl::StatusOr<bool> Check();

 private:
  // Shared with the registry's callback, which may come after the feed is gone.
  struct Answer;

  Registry& registry_;
  std::shared_ptr<Answer> answer_;
};

}  // namespace rampart::server
