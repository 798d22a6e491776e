// Secrets that follow their files while the server runs.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "server/auth/secret_file.h"

namespace rampart::server {

// Files that are applied together. Contents are compared, not times, so it does not matter whether
// they are rewritten, renamed over or swapped by a link. Not thread-safe.
class WatchedFiles {
 public:
  // Gets each path's ReadSecretFile. When it fails, it must leave the earlier texts in force.
  using Apply = std::function<absl::Status(const std::vector<std::string>&)>;

  WatchedFiles(std::vector<std::string> paths, Apply apply);

  // Applies the files as they are now. A failure names them.
  absl::Status Load();

  // Applies a change once two polls in a row have seen it, which passes over half-written files,
  // and logs the outcome. Returns whether what the files last held is in force.
  bool Poll();

 private:
  using Contents = absl::StatusOr<std::vector<std::string>>;

  Contents Read() const;
  absl::Status ApplySeen();

  std::vector<std::string> paths_;
  Apply apply_;
  Contents seen_;
  Contents tried_;
  bool in_force_ = false;
};

}  // namespace rampart::server
