#include "server/auth/secret_file.h"

#include <cerrno>
#include <cstdio>
#include <memory>
#include <string_view>
#include <system_error>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "core/base/status_macros.h"

namespace rampart::server {
namespace {

absl::StatusOr<std::string> ReadSmallFile(const std::string& path) {
  constexpr std::size_t kMaxBytes = std::size_t{1} << 20;
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rbe"),
                                                             &std::fclose);
  std::string bytes;
  char block[4096];
  while (file && bytes.size() <= kMaxBytes) {
    const std::size_t length = std::fread(block, 1, sizeof(block), file.get());
    if (length == 0) break;
    bytes.append(block, length);
  }
  if (!file || std::ferror(file.get()) != 0) {
    return absl::InvalidArgumentError(
        absl::StrCat("cannot read ", path, ": ", std::generic_category().message(errno)));
  }
  if (bytes.empty() || bytes.size() > kMaxBytes) {
    return absl::InvalidArgumentError(
        absl::StrCat(path, bytes.empty() ? " is empty" : " is larger than 1 MiB"));
  }
  return bytes;
}

// Only comments may hold more than ASCII, so any other character can become an invalid byte.
std::string NarrowUtf16(std::string_view units, bool big_endian) {
  std::string text;
  for (std::size_t i = 0; i + 1 < units.size(); i += 2) {
    const char high = units[big_endian ? i : i + 1];
    const char low = units[big_endian ? i + 1 : i];
    text += high == 0 ? low : '\xFF';
  }
  return text;
}

// Indents go too: OpenSSL passes in silence over an indented certificate in a bundle.
std::string PlainLines(const std::string& bytes) {
  const bool big_endian = bytes.starts_with("\xFE\xFF");
  const std::string text = absl::StrReplaceAll(
      big_endian || bytes.starts_with("\xFF\xFE") ? NarrowUtf16(bytes.substr(2), big_endian)
                                                  : bytes,
      {{"\xEF\xBB\xBF", ""}, {"\r\n", "\n"}, {"\r", "\n"}, {"\xC2\xA0", " "}});
  std::string lines;
  for (const absl::string_view line : absl::StrSplit(text, '\n')) {
    absl::StrAppend(&lines, absl::StripAsciiWhitespace(line), "\n");
  }
  return lines;
}

}  // namespace

absl::StatusOr<std::string> ReadSecretFile(const std::string& path) {
  RAMPART_ASSIGN_OR_RETURN(const std::string bytes, ReadSmallFile(path));
  std::string text = PlainLines(bytes);
  if (!absl::StrContains(text, '\0')) return text;
  return absl::InvalidArgumentError(absl::StrCat(
      path, " holds zero bytes, so it is not text; save tokens as UTF-8, and TLS files as PEM"));
}

}  // namespace rampart::server
