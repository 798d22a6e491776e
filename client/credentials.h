// Internal to the client: addresses, tokens and key files.
#pragma once

#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "client/options.h"

namespace rampart::client {

// Whether traffic to `address` stays on this machine.
bool IsLoopback(const std::string& address);

// INVALID_ARGUMENT names the option and the rule.
absl::Status ValidateOptions(const ClientOptions& options);

// The token to send now; empty if there is none. Errors never quote it.
absl::StatusOr<std::string> CurrentToken(const ClientOptions& options);

// The file's text, or nothing for an empty path.
absl::StatusOr<std::string> ReadPemFile(const std::string& path);

}  // namespace rampart::client
