#include "tests/server/state/test_store.h"

#include <spawn.h>
#include <spdlog/spdlog.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <fstream>
#include <sstream>
#include <stdexcept>

#include "server/store/postgres_connection.h"
#include "server/store/sqlite_connection.h"
#include "tests/support/paths.h"
#include "tests/support/status_matchers.h"

namespace rampart::server {
namespace {

void RunSql(const StoreLocation& location, const std::string& statement, const OnSqlRow& on_row) {
  const auto sql = test::Must(location.data_dir.empty()
                                  ? ConnectToPostgres(location.postgres_url, absl::Minutes(1))
                                  : ConnectToSqlite(location.data_dir, StoreAccess::kRead));
  sql->Send(statement, {}, on_row);
  if (const absl::Status status = sql->Wait(); !status.ok()) {
    throw std::runtime_error(status.ToString());
  }
}

}  // namespace

TestStore::TestStore(Engine engine) {
  spdlog::set_level(spdlog::level::warn);
  std::string folder = std::filesystem::temp_directory_path() / "rampart-test-XXXXXX";
  if (mkdtemp(folder.data()) == nullptr) throw std::runtime_error("no temporary folder");
  folder_ = folder;
  if (engine == Engine::kSqlite) {
    location_.data_dir = folder_ / "data";
  } else {
    StartPostgres();
  }
}

TestStore::~TestStore() {
  lifeline_ = FileHandle();
  if (postgres_ != 0) waitpid(postgres_, nullptr, 0);
  std::filesystem::remove_all(folder_);
}

void TestStore::StartPostgres() {
  std::array<int, 2> ends{};
  socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data());
  lifeline_ = FileHandle(ends[0]);
  {
    const FileHandle far_end(ends[1]);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, far_end.get(), STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, far_end.get(), STDOUT_FILENO);
    std::string python = RAMPART_PYTHON;
    std::string script = test::SourceDir() / "tests/e2e/postgres.py";
    const std::array<char*, 3> arguments = {python.data(), script.data(), nullptr};
    setenv("RAMPART_BUILD_DIR", RAMPART_BUILD_DIR, /*overwrite=*/0);
    posix_spawn(&postgres_, python.c_str(), &actions, nullptr, arguments.data(), environ);
    posix_spawn_file_actions_destroy(&actions);
  }
  for (char next = 0; read(lifeline_.get(), &next, 1) == 1 && next != '\n';) {
    location_.postgres_url += next;
  }
  if (location_.postgres_url.empty()) throw std::runtime_error("PostgreSQL did not start");
}

std::int64_t TestStore::Sql(const std::string& statement) const {
  std::int64_t number = 0;
  RunSql(location_, statement, [&](const SqlRow& row) { number = row.Integer(0); });
  return number;
}

std::string TestStore::Contents() const {
  std::string contents;
  if (location_.data_dir.empty()) {
    for (const std::string table : {"rampart_store", "rampart_journal", "rampart_snapshots"}) {
      RunSql(location_, "SELECT ctid::text || t::text FROM " + table + " AS t",
             [&](const SqlRow& row) { contents += row.Bytes(0); });
    }
    return contents;
  }
  for (const auto& file : std::filesystem::directory_iterator(location_.data_dir)) {
    // That file is only an index of the log, which every reader rebuilds.
    if (file.path().extension() == ".db-shm") continue;
    contents += file.path().string() + ReadWholeFile(file.path());
  }
  return contents;
}

std::string ReadWholeFile(const std::filesystem::path& path) {
  std::ostringstream content;
  content << std::ifstream(path, std::ios::binary).rdbuf();
  return content.str();
}

void WriteWholeFile(const std::filesystem::path& path, const std::string& content) {
  std::ofstream(path, std::ios::binary) << content;
}

}  // namespace rampart::server
