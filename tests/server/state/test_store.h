// A store of either engine that lasts as long as one test.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <filesystem>
#include <string>

#include "server/store/files.h"
#include "server/store/store_location.h"

namespace rampart::server {

enum class Engine { kSqlite, kPostgres };

class TestStore {
 public:
  explicit TestStore(Engine engine);
  TestStore(const TestStore&) = delete;
  TestStore& operator=(const TestStore&) = delete;
  ~TestStore();

  const StoreLocation& location() const { return location_; }
  // A path for the test's own files.
  std::string File(const std::string& name) const { return folder_ / name; }

  // Runs one statement behind the server's back, and returns the last row's first number.
  std::int64_t Sql(const std::string& statement) const;
  // Everything that is stored, to show that nothing was touched.
  std::string Contents() const;

 private:
  void StartPostgres();

  std::filesystem::path folder_;
  StoreLocation location_;
  pid_t postgres_ = 0;
  // PostgreSQL stops when this closes, even if the test crashes.
  FileHandle lifeline_;
};

std::string ReadWholeFile(const std::filesystem::path& path);
void WriteWholeFile(const std::filesystem::path& path, const std::string& content);

}  // namespace rampart::server
