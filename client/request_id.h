#pragma once

#include <string>

namespace rampart::client {

// 128 random bits in hexadecimal, for a request's `request_id`. Thread-safe.
std::string NewRequestId();

}  // namespace rampart::client
