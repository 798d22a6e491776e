// HTTP requests, through libcurl.
#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "client/drive/settings.h"

namespace rampart::cli {

struct HttpReply {
  long status = 0;
  std::string body;
};

// Posts to the endpoint's URL followed by `path`. Redirects are not followed. UNAVAILABLE without
// a whole reply of at most 256 MiB. Errors leave the URL out, since a webhook's is a secret.
absl::StatusOr<HttpReply> HttpPost(const Endpoint& endpoint, std::string_view path,
                                   std::string_view content_type, const std::string& body);

// `text` as a value in a form.
std::string FormEncode(const std::string& text);

}  // namespace rampart::cli
