// Reads a file of tokens, certificates or keys, however an editor or a shell saved it.
#pragma once

#include <string>

#include "absl/status/statusor.h"

namespace rampart::server {

// The text of a file of at most 1 MiB, in UTF-8 or marked UTF-16. Its lines end in '\n' and have no
// blanks around them, and only its ASCII is kept exactly. INVALID_ARGUMENT names a file that is
// unreadable, empty or not text. Thread-safe.
absl::StatusOr<std::string> ReadSecretFile(const std::string& path);

}  // namespace rampart::server
