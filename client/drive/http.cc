#include "client/drive/http.h"

#include <curl/curl.h>

#include <memory>

#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "client/credentials.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"

namespace rampart::cli {
namespace {

constexpr std::size_t kMaxHttpReplyBytes = std::size_t{256} << 20;

std::size_t AppendToReply(char* data, std::size_t /*item_size*/, std::size_t size, void* reply) {
  std::string& body = *static_cast<std::string*>(reply);
  if (body.size() + size > kMaxHttpReplyBytes) return 0;
  body.append(data, size);
  return size;
}

// The one word that the file holds, be it a token or a URL. Empty without a path.
absl::StatusOr<std::string> WordInFile(const std::string& path) {
  return client::CurrentToken({.token_file = path});
}

}  // namespace

absl::StatusOr<HttpReply> HttpPost(const Endpoint& endpoint, std::string_view path,
                                   std::string_view content_type, const std::string& body) {
  RAMPART_ASSIGN_OR_RETURN(const std::string token, WordInFile(endpoint.token_file));
  RAMPART_ASSIGN_OR_RETURN(std::string url, WordInFile(endpoint.url_file));
  if (url.empty()) url = endpoint.url;
  if (!path.empty()) url = absl::StrCat(absl::StripSuffix(url, "/"), ToAbsl(path));

  std::vector<std::string> lines = endpoint.headers;
  lines.push_back(absl::StrCat("Content-Type: ", ToAbsl(content_type)));
  if (!token.empty()) lines.push_back("Authorization: Bearer " + token);
  curl_slist* list = nullptr;
  for (const std::string& line : lines) list = curl_slist_append(list, line.c_str());
  const std::unique_ptr<curl_slist, void (*)(curl_slist*)> headers(list, curl_slist_free_all);
  const std::unique_ptr<CURL, void (*)(CURL*)> handle(curl_easy_init(), curl_easy_cleanup);

  HttpReply reply;
  CURL* curl = handle.get();
  curl_easy_setopt(curl, CURLOPT_URL, url.c_str());
  curl_easy_setopt(curl, CURLOPT_PROTOCOLS_STR, "http,https");
  curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers.get());
  curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body.c_str());
  curl_easy_setopt(curl, CURLOPT_ACCEPT_ENCODING, "");
  curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS,
                   static_cast<long>(absl::ToInt64Milliseconds(endpoint.timeout)));
  curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, AppendToReply);
  curl_easy_setopt(curl, CURLOPT_WRITEDATA, &reply.body);
  if (!endpoint.ca_file.empty()) curl_easy_setopt(curl, CURLOPT_CAINFO, endpoint.ca_file.c_str());

  const CURLcode code = curl_easy_perform(curl);
  if (code == CURLE_WRITE_ERROR) return absl::UnavailableError("the reply is larger than 256 MiB");
  if (code != CURLE_OK) return absl::UnavailableError(curl_easy_strerror(code));
  curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &reply.status);
  return reply;
}

std::string FormEncode(const std::string& text) {
  const std::unique_ptr<char, void (*)(void*)> escaped(
      curl_easy_escape(nullptr, text.data(), static_cast<int>(text.size())), curl_free);
  return escaped.get();
}

}  // namespace rampart::cli
