#include "server/auth/watched_files.h"

#include <cerrno>
#include <cstdio>
#include <memory>
#include <system_error>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/base/status_macros.h"
#include "server/base/logging.h"
#include "server/base/status_text.h"

namespace rampart::server {

absl::StatusOr<std::string> ReadSecretFile(const std::string& path) {
  constexpr std::size_t kMaxBytes = std::size_t{1} << 20;
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rbe"),
                                                             &std::fclose);
  std::string text;
  char block[4096];
  while (file && text.size() <= kMaxBytes) {
    const std::size_t length = std::fread(block, 1, sizeof(block), file.get());
    if (length == 0) break;
    text.append(block, length);
  }
  if (!file || std::ferror(file.get()) != 0) {
    return absl::InvalidArgumentError(
        absl::StrCat("cannot read ", path, ": ", std::generic_category().message(errno)));
  }
  if (text.empty() || text.size() > kMaxBytes) {
    return absl::InvalidArgumentError(
        absl::StrCat(path, text.empty() ? " is empty" : " is larger than 1 MiB"));
  }
  return text;
}

WatchedFiles::WatchedFiles(std::vector<std::string> paths, Apply apply)
    : paths_(std::move(paths)), apply_(std::move(apply)) {}

absl::Status WatchedFiles::Load() {
  seen_ = Read();
  return ApplySeen();
}

bool WatchedFiles::Poll() {
  const Contents before = std::exchange(seen_, Read());
  if (seen_ != before || seen_ == tried_) return in_force_;
  if (const absl::Status status = ApplySeen(); status.ok()) {
    Log(LogLevel::kInfo, absl::StrCat("reloaded ", absl::StrJoin(paths_, ", ")));
  } else {
    Log(LogLevel::kError, absl::StrCat(status.message(), "; the earlier version stays in force"));
  }
  return in_force_;
}

WatchedFiles::Contents WatchedFiles::Read() const {
  std::vector<std::string> texts;
  for (const std::string& path : paths_) {
    RAMPART_ASSIGN_OR_RETURN(texts.emplace_back(), ReadSecretFile(path));
  }
  return texts;
}

absl::Status WatchedFiles::ApplySeen() {
  tried_ = seen_;
  absl::Status status =
      seen_.ok() ? WithContext(absl::StrJoin(paths_, ", "), apply_(*seen_)) : seen_.status();
  in_force_ = status.ok();
  return status;
}

}  // namespace rampart::server
