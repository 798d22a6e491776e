// The embedded engine: one SQLite file in a data folder.
#pragma once

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/store/sql_connection.h"

namespace rampart::server {

inline constexpr char kDatabaseFileName[] = "rampart.db";

// A full disk is a passing failure. After a failed sync the files' content is unknown, and the
// connection refuses every later write.
absl::StatusOr<std::unique_ptr<SqlConnection>> ConnectToSqlite(const std::string& data_dir,
                                                               StoreAccess access);

}  // namespace rampart::server
