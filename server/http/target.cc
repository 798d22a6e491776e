#include "server/http/target.h"

#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"

namespace rampart::server {
namespace {

using Halves = std::pair<absl::string_view, absl::string_view>;

absl::StatusOr<std::string> PercentDecode(absl::string_view text) {
  std::string decoded;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text[i] != '%') {
      decoded += text[i];
      continue;
    }
    const absl::string_view digits = text.substr(i + 1, 2);
    if (digits.size() != 2 || !absl::ascii_isxdigit(digits[0]) ||
        !absl::ascii_isxdigit(digits[1])) {
      return absl::InvalidArgumentError("the URL has a '%' without two hexadecimal digits");
    }
    decoded += absl::HexStringToBytes(digits);
    i += 2;
  }
  return decoded;
}

}  // namespace

absl::Status ParseTarget(std::string_view target, HttpRequest& request) {
  if (!target.starts_with('/')) return absl::InvalidArgumentError("the path must start with '/'");
  const Halves halves = absl::StrSplit(ToAbsl(target), absl::MaxSplits('?', 1));
  RAMPART_ASSIGN_OR_RETURN(request.path, PercentDecode(halves.first));
  const std::string query = absl::StrReplaceAll(halves.second, {{"+", " "}});
  for (const absl::string_view parameter : absl::StrSplit(query, '&', absl::SkipEmpty())) {
    const Halves pair = absl::StrSplit(parameter, absl::MaxSplits('=', 1));
    RAMPART_ASSIGN_OR_RETURN(const std::string key, PercentDecode(pair.first));
    RAMPART_ASSIGN_OR_RETURN(request.query[key], PercentDecode(pair.second));
  }
  return absl::OkStatus();
}

}  // namespace rampart::server
