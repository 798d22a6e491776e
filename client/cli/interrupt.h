// Ctrl-C and SIGTERM as a request to stop, for commands that run long.
#pragma once

#include <stop_token>

#include "absl/time/time.h"

namespace rampart::cli {

// From the first call on, SIGINT or SIGTERM requests a stop on this token. The same signal again
// ends the program at once. Thread-safe.
std::stop_token InterruptToken();

// Sleeps. Returns false, early, once the program is interrupted.
bool SleepUntil(absl::Time time);

}  // namespace rampart::cli
