// How a Client reaches its server.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/time/time.h"

namespace rampart::client {

inline constexpr char kDefaultAddress[] = "127.0.0.1:7410";

// Files are PEM. They are read for each new connection, so they can be replaced in place.
struct TlsOptions {
  // Default: the system's authorities.
  std::string ca_file;
  // For mutual TLS, both or neither.
  std::string certificate_file;
  std::string key_file;
  // The name that the server's certificate must carry. Default: the address's host.
  std::string server_name;
};

// Set the fields by name, since later releases may add more.
struct ClientOptions {
  // HOST:PORT or unix:PATH of each replica. A call that fails at one goes on to the next.
  std::vector<std::string> addresses = {kDefaultAddress};

  // For one call, with all its retries.
  absl::Duration timeout = absl::Seconds(10);
  // How long a replica may stay silent before the next is tried. It doubles after each round.
  absl::Duration attempt_timeout = absl::Seconds(3);

  // Unset means no encryption.
  std::optional<TlsOptions> tls;

  // A bearer token, or a file that holds one and is read for each call. At most one of them.
  std::string token;
  std::string token_file;
  // Without TLS a token goes only to loopback, unless this is set.
  bool allow_plaintext_token = false;

  // Told of each failure that is about to be retried, on the calling thread.
  std::function<void(const absl::Status&)> on_retry;
};

}  // namespace rampart::client
