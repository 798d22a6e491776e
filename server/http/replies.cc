#include "server/http/replies.h"

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "server/base/json.h"
#include "server/base/status_text.h"

namespace rampart::server {
namespace {

unsigned HttpStatusOf(absl::StatusCode code) {
  switch (code) {
    case absl::StatusCode::kInvalidArgument:
    case absl::StatusCode::kFailedPrecondition:
    case absl::StatusCode::kOutOfRange:
      return 400;
    case absl::StatusCode::kUnauthenticated:
      return 401;
    case absl::StatusCode::kPermissionDenied:
      return 403;
    case absl::StatusCode::kNotFound:
      return 404;
    case absl::StatusCode::kAlreadyExists:
    case absl::StatusCode::kAborted:
      return 409;
    case absl::StatusCode::kResourceExhausted:
      return 429;
    case absl::StatusCode::kCancelled:
      return 499;
    case absl::StatusCode::kUnimplemented:
      return 501;
    case absl::StatusCode::kUnavailable:
      return 503;
    case absl::StatusCode::kDeadlineExceeded:
      return 504;
    default:
      return 500;
  }
}

}  // namespace

const std::string& ValueOf(const std::map<std::string, std::string>& values,
                           const std::string& key) {
  static const std::string kAbsent;
  const auto found = values.find(key);
  return found == values.end() ? kAbsent : found->second;
}

std::string MediaTypeOf(const HttpRequest& request) {
  const absl::string_view type = ValueOf(request.headers, "content-type");
  return absl::AsciiStrToLower(absl::StripAsciiWhitespace(type.substr(0, type.find(';'))));
}

HttpResponse ErrorReply(const absl::Status& error) {
  return ErrorReply(HttpStatusOf(error.code()), error);
}

HttpResponse ErrorReply(unsigned http_status, const absl::Status& error) {
  HttpResponse response{http_status, "application/json",
                        absl::StrCat(R"({"code":")", CodeName(error.code()), R"(","message":)",
                                     JsonString(ShortMessage(error)), "}")};
  if (http_status == 401) response.headers.emplace_back("WWW-Authenticate", "Bearer");
  if (http_status == 429) response.headers.emplace_back("Retry-After", "1");
  return response;
}

}  // namespace rampart::server
