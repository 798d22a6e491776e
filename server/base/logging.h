// The server's log: one line for each event on standard error, through spdlog's default logger.
#pragma once

#include <string_view>

namespace rampart::server {

enum class LogLevel { kDebug, kInfo, kWarning, kError };
enum class LogFormat { kText, kJson };

// Call once, before other threads start. From then on a message is escaped, so that users' text in
// it can neither start a line nor drive a terminal. Protobuf's own messages come here too.
void SetUpLogging(LogFormat format, LogLevel least);

// Thread-safe.
bool IsLogged(LogLevel level);
void Log(LogLevel level, std::string_view message);

}  // namespace rampart::server
