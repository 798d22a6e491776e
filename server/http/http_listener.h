// Serves routes over HTTP/1.1.
#pragma once

#include <cstddef>
#include <memory>

#include "absl/status/statusor.h"
#include "server/auth/access.h"
#include "server/base/address.h"
#include "server/http/dispatcher.h"

namespace rampart::server {

struct HttpLimits {
  // Beyond this, a new connection takes the place of the one that has kept us waiting longest.
  std::size_t max_connections = 1024;
  // For each of: the wait for a request, reading it, and writing its reply.
  int timeout_seconds = 30;
};

class HttpListener {
 public:
  // Fails if the address is in use. `dispatcher` and `access` must outlive the listener.
  static absl::StatusOr<std::unique_ptr<HttpListener>> Start(const Address& address,
                                                             const HttpLimits& limits,
                                                             const Dispatcher& dispatcher,
                                                             const Access& access);

  // Drains, and waits until every handler has responded. kDrainTimeout after the drain began, the
  // connections that are left are closed.
  virtual ~HttpListener() = default;

  // Takes no new connections, and closes each as soon as it is between requests. Does not wait.
  virtual void Drain() = 0;

  // With the port that was bound.
  virtual const Address& address() const = 0;
};

}  // namespace rampart::server
