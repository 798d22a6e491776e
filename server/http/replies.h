// Small helpers for handlers.
#pragma once

#include <map>
#include <string>

#include "absl/status/status.h"
#include "server/http/router.h"

namespace rampart::server {

// A header or a query parameter; empty if it is absent.
const std::string& ValueOf(const std::map<std::string, std::string>& values,
                           const std::string& key);

// Content-Type in lower case, without its parameters.
std::string MediaTypeOf(const HttpRequest& request);

// {"code": ..., "message": ...}, with the HTTP status that the Connect protocol gives the code.
HttpResponse ErrorReply(const absl::Status& error);
// The same, for a fault that HTTP has a more exact status for.
HttpResponse ErrorReply(unsigned http_status, const absl::Status& error);

}  // namespace rampart::server
