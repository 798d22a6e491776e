#include "server/state/experiment_cursor.h"

#include <utility>

namespace rampart::server {

ExperimentCursor::ExperimentCursor(const Registry& registry, std::string prefix,
                                   std::string after_id)
    : registry_(registry), prefix_(std::move(prefix)), after_id_(std::move(after_id)) {}

ExperimentPtr ExperimentCursor::Next() {
  constexpr std::size_t kBatchSize = 128;
  if (next_ == batch_.size()) {
    batch_ = registry_.List(prefix_, after_id_, kBatchSize);
    next_ = 0;
    if (batch_.empty()) return nullptr;
    after_id_ = batch_.back()->id;
  }
  return std::move(batch_[next_++]);
}

}  // namespace rampart::server
