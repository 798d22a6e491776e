// Those who want to hear of changes.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <vector>

namespace rampart::server {

// Thread-safe. A handle may outlive this object.
class Subscribers {
 public:
  // As Registry::Subscribe.
  std::shared_ptr<void> Add(std::function<void(const std::string&)> on_change);

  void Notify(std::span<const std::string> ids);

 private:
  struct Subscriber {
    // Held during a call, so that the handle's end can wait for it.
    std::mutex mutex;
    std::function<void(const std::string&)> on_change;
  };

  std::mutex mutex_;
  std::vector<std::weak_ptr<Subscriber>> subscribers_;
};

}  // namespace rampart::server
