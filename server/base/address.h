// An address to listen on.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace rampart::server {

struct Address {
  // Numeric, IPv4 or IPv6, without brackets.
  std::string ip;
  // 0 asks the system for a free one.
  std::uint16_t port = 0;

  bool IsLoopback() const;
  // Stands for every address of the machine.
  bool IsWildcard() const;
  std::string ToString() const;
};

// Reads HOST:PORT, [IPV6]:PORT or, for every address, :PORT. A name resolves to one address, IPv4
// if it has one, so that what is checked is exactly what gets bound.
absl::StatusOr<Address> ResolveAddress(std::string_view text);

bool IsIpLiteral(const std::string& host);

}  // namespace rampart::server
