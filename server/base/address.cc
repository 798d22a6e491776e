#include "server/base/address.h"

#include <arpa/inet.h>
#include <netdb.h>

#include <array>
#include <memory>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"

namespace rampart::server {
namespace {

absl::StatusOr<std::string> ResolveHost(const std::string& host) {
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  if (const int error = getaddrinfo(host.c_str(), nullptr, &hints, &first); error != 0) {
    return absl::InvalidArgumentError(
        absl::StrCat("cannot resolve ", Quote(host), ": ", gai_strerror(error)));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, &freeaddrinfo);
  const addrinfo* chosen = first;
  for (const addrinfo* next = first->ai_next; next != nullptr; next = next->ai_next) {
    if (chosen->ai_family != AF_INET && next->ai_family == AF_INET) chosen = next;
  }
  std::array<char, NI_MAXHOST> ip{};
  getnameinfo(chosen->ai_addr, chosen->ai_addrlen, ip.data(), ip.size(), nullptr, 0,
              NI_NUMERICHOST);
  return std::string(ip.data());
}

}  // namespace

bool Address::IsLoopback() const { return absl::StartsWith(ip, "127.") || ip == "::1"; }

bool Address::IsWildcard() const { return ip == "0.0.0.0" || ip == "::"; }

std::string Address::ToString() const {
  return absl::StrContains(ip, ':') ? absl::StrCat("[", ip, "]:", port)
                                    : absl::StrCat(ip, ":", port);
}

absl::StatusOr<Address> ResolveAddress(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  absl::string_view host = ToAbsl(text.substr(0, colon));
  const bool bracketed = absl::ConsumePrefix(&host, "[") && absl::ConsumeSuffix(&host, "]");
  std::uint32_t port = 0;
  if (colon == std::string_view::npos || (!bracketed && absl::StrContains(host, ':')) ||
      !absl::SimpleAtoi(ToAbsl(text.substr(colon + 1)), &port) || port > UINT16_MAX) {
    return absl::InvalidArgumentError(
        absl::StrCat(Quote(text), " must be HOST:PORT, with a port from 0 to 65535"));
  }
  RAMPART_ASSIGN_OR_RETURN(std::string ip,
                           ResolveHost(host.empty() ? "0.0.0.0" : std::string(host)));
  return Address{std::move(ip), static_cast<std::uint16_t>(port)};
}

bool IsIpLiteral(const std::string& host) {
  in6_addr parsed{};
  return inet_pton(AF_INET, host.c_str(), &parsed) == 1 ||
         inet_pton(AF_INET6, host.c_str(), &parsed) == 1;
}

}  // namespace rampart::server
