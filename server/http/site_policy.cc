#include "server/http/site_policy.h"

#include <algorithm>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "core/base/text.h"
#include "server/base/address.h"
#include "server/http/replies.h"

namespace rampart::server {
namespace {

std::string WithoutPort(absl::string_view host) {
  const std::size_t end = host.find_last_not_of("0123456789");
  if (end != absl::string_view::npos && host[end] == ':') host = host.substr(0, end);
  if (absl::StartsWith(host, "[") && absl::EndsWith(host, "]")) {
    host = host.substr(1, host.size() - 2);
  }
  return std::string(host);
}

// The scheme is not compared, since a proxy in front may have ended TLS.
bool IsSameSite(absl::string_view origin, absl::string_view host) {
  return (absl::ConsumePrefix(&origin, "http://") || absl::ConsumePrefix(&origin, "https://")) &&
         absl::EqualsIgnoreCase(origin, host);
}

}  // namespace

absl::Status SitePolicy::Check(const HttpRequest& request) const {
  const std::string& host = ValueOf(request.headers, "host");
  const std::string name = WithoutPort(host);
  const auto is_name = [&](absl::string_view ours) { return absl::EqualsIgnoreCase(ours, name); };
  // A browser always sends a Host; the health checks of some proxies do not.
  if (!any_host && !host.empty() && !IsIpLiteral(name) && !is_name("localhost") &&
      std::ranges::none_of(hosts, is_name)) {
    return absl::PermissionDeniedError(absl::StrCat(
        "the Host ", Quote(name), " is not a name of this server; see rampartd --http-hosts"));
  }
  const auto origin = request.headers.find("origin");
  if (origin != request.headers.end() && !IsSameSite(origin->second, host)) {
    return absl::PermissionDeniedError(
        absl::StrCat("the Origin ", Quote(origin->second), " is another site"));
  }
  return absl::OkStatus();
}

}  // namespace rampart::server
