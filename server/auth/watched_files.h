// Secrets that follow their files while the server runs.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace rampart::server {

// The content of a file of at most 1 MiB. An empty one is an error.
absl::StatusOr<std::string> ReadSecretFile(const std::string& path);

// Files that are applied together. Contents are compared, not times, so it does not matter whether
// they are rewritten, renamed over or swapped by a link. Not thread-safe.
class WatchedFiles {
 public:
  // Gets one text for each path. When it fails, it must leave the earlier ones in force.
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
