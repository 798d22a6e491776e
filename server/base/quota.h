// A bound on how many of something are held at once.
#pragma once

#include <atomic>
#include <cstddef>
#include <memory>

namespace rampart::server {

// Thread-safe. It must outlive its tickets.
class Quota {
  struct GiveBack {
    void operator()(Quota* quota) const { --quota->held_; }
  };

 public:
  // Holds one place until it is destroyed or reset.
  using Ticket = std::unique_ptr<Quota, GiveBack>;

  explicit Quota(std::size_t limit) : limit_(limit) {}

  // Null when every place is taken.
  Ticket Take() {
    std::size_t held = held_.load();
    while (held < limit_) {
      if (held_.compare_exchange_weak(held, held + 1)) return Ticket(this);
    }
    return nullptr;
  }

 private:
  const std::size_t limit_;
  std::atomic<std::size_t> held_ = 0;
};

}  // namespace rampart::server
