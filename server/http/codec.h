// Between a connection's bytes and requests and replies, within the limits on headers and bodies.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "server/http/router.h"

namespace rampart::server {

// Reads one request. Not thread-safe.
class RequestReader {
 public:
  RequestReader();
  ~RequestReader();

  // Takes from the front of `input` what belongs to this request. Returns the refusal if it is
  // malformed or too large, after which the connection is of no further use.
  std::optional<HttpResponse> Consume(std::string& input);

  bool has_head() const;
  bool complete() const;

  // These mean nothing before has_head(). The request gets its body once it is complete; HEAD reads
  // as GET.
  HttpRequest& request() { return request_; }
  bool wants_head_only() const;
  bool wants_keep_alive() const;
  // As announced or, for chunks, so far.
  std::uint64_t body_bytes() const;

 private:
  struct Parser;

  std::optional<HttpResponse> CopyHead();

  std::unique_ptr<Parser> parser_;
  std::size_t head_bytes_ = 0;
  HttpRequest request_;
};

// The bytes to send. `head_only` is for the reply to HEAD.
std::string FormatResponse(const HttpResponse& response, bool keep_alive, bool head_only);

}  // namespace rampart::server
