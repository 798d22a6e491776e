#include "server/http/codec.h"

#include <algorithm>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/time/clock.h"
#include "server/base/limits.h"
#include "server/http/replies.h"
#include "server/http/target.h"

namespace rampart::server {
namespace {

namespace http = boost::beast::http;

HttpResponse ParseErrorReply(const boost::beast::error_code& error) {
  if (error == http::error::body_limit) {
    return ErrorReply(413, absl::ResourceExhaustedError(absl::StrCat("the body must be at most ",
                                                                     kMaxMessageBytes, " bytes")));
  }
  if (error == http::error::header_limit) {
    return ErrorReply(431, absl::ResourceExhaustedError(absl::StrCat("the headers must be at most ",
                                                                     kMaxHeaderBytes, " bytes")));
  }
  return ErrorReply(absl::InvalidArgumentError(
      absl::StrCat("the request is not well-formed HTTP/1.1: ", error.message())));
}

// No value can start a header of its own.
void AppendHeader(std::string& head, absl::string_view name, absl::string_view value) {
  absl::StrAppend(&head, name, ": ", absl::StrReplaceAll(value, {{"\r", " "}, {"\n", " "}}),
                  "\r\n");
}

}  // namespace

struct RequestReader::Parser : http::request_parser<http::string_body> {};

RequestReader::RequestReader() : parser_(std::make_unique<Parser>()) {
  parser_->header_limit(kMaxHeaderBytes);
  parser_->body_limit(kMaxMessageBytes);
}

RequestReader::~RequestReader() = default;

std::optional<HttpResponse> RequestReader::Consume(std::string& input) {
  boost::beast::error_code error;
  std::size_t used = 0;
  while (!error && used < input.size() && !complete()) {
    const bool had_head = has_head();
    const std::size_t taken = parser_->put(boost::asio::buffer(input) + used, error);
    used += taken;
    if (had_head) continue;
    // Beast applies its limit to each piece of the head, not to their sum.
    head_bytes_ += taken;
    if (head_bytes_ > kMaxHeaderBytes) error = http::error::header_limit;
    if (error || !has_head()) continue;
    // Now, since Beast would later mix a chunked body's trailers in with the headers.
    if (std::optional<HttpResponse> refusal = CopyHead()) return refusal;
  }
  input.erase(0, used);
  if (error == http::error::need_more) {
    // Beast does not bound a chunk's own header or the trailers.
    if (input.size() <= kMaxHeaderBytes) return std::nullopt;
    error = http::error::header_limit;
  }
  if (error) return ParseErrorReply(error);
  if (complete()) request_.body = std::move(parser_->get().body());
  return std::nullopt;
}

std::optional<HttpResponse> RequestReader::CopyHead() {
  const auto& head = parser_->get();
  request_.method = wants_head_only() ? "GET" : std::string(head.method_string());
  for (const auto& field : head) {
    std::string& value = request_.headers[absl::AsciiStrToLower(std::string(field.name_string()))];
    absl::StrAppend(&value, value.empty() ? "" : ", ", std::string(field.value()));
  }
  // Beast would read such a body as the next request.
  if (request_.headers.contains("transfer-encoding") && !parser_->chunked()) {
    return ParseErrorReply(http::error::bad_transfer_encoding);
  }
  const absl::Status target = ParseTarget({head.target().data(), head.target().size()}, request_);
  if (!target.ok()) return ErrorReply(target);
  return std::nullopt;
}

bool RequestReader::has_head() const { return parser_->is_header_done(); }

bool RequestReader::complete() const { return parser_->is_done(); }

bool RequestReader::wants_head_only() const { return parser_->get().method() == http::verb::head; }

bool RequestReader::wants_keep_alive() const { return parser_->keep_alive(); }

std::uint64_t RequestReader::body_bytes() const {
  return parser_->content_length().value_or(parser_->get().body().size() + request_.body.size());
}

std::string FormatResponse(const HttpResponse& response, bool keep_alive, bool head_only) {
  std::string head = absl::StrCat(
      "HTTP/1.1 ", response.status, " ",
      std::string(http::obsolete_reason(http::int_to_status(response.status))), "\r\n");
  AppendHeader(head, "Date",
               absl::FormatTime("%a, %d %b %Y %H:%M:%S GMT", absl::Now(), absl::UTCTimeZone()));
  AppendHeader(head, "Connection", keep_alive ? "keep-alive" : "close");
  const bool has_body = response.status != 204 && response.status != 304;
  if (has_body) AppendHeader(head, "Content-Length", absl::StrCat(response.body.size()));
  if (!response.content_type.empty()) AppendHeader(head, "Content-Type", response.content_type);
  for (const auto& [name, value] : response.headers) AppendHeader(head, name, value);
  for (const auto& usual :
       {std::pair{"Cache-Control", "no-store"}, std::pair{"X-Content-Type-Options", "nosniff"}}) {
    const auto is_set = [&](const auto& own) {
      return boost::beast::iequals(own.first, usual.first);
    };
    if (std::ranges::none_of(response.headers, is_set)) {
      AppendHeader(head, usual.first, usual.second);
    }
  }
  return absl::StrCat(head, "\r\n", has_body && !head_only ? absl::string_view(response.body) : "");
}

}  // namespace rampart::server
