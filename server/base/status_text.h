// A status as callers see it.
#pragma once

#include <string>

#include "absl/status/status.h"

namespace rampart::server {

// "invalid_argument", as in the Connect protocol and the metrics' labels.
std::string CodeName(absl::StatusCode code);

// The message, cut to kMaxErrorBytes between two characters.
std::string ShortMessage(const absl::Status& status);

// Puts "`context`: " before the message of a failure.
absl::Status WithContext(absl::string_view context, const absl::Status& status);

}  // namespace rampart::server
