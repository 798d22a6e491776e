#include "server/base/logging.h"

#include <google/protobuf/stubs/logging.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include <memory>
#include <string>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/time/time.h"
#include "server/base/json.h"

namespace rampart::server {
namespace {

spdlog::level::level_enum ToSpdlog(LogLevel level) {
  constexpr spdlog::level::level_enum kLevels[] = {spdlog::level::debug, spdlog::level::info,
                                                   spdlog::level::warn, spdlog::level::err};
  return kLevels[static_cast<int>(level)];
}

// JSON's escapes without its quotes.
std::string EscapeForText(std::string_view message) {
  const std::string literal = JsonString(message);
  return absl::StrReplaceAll(absl::string_view(literal).substr(1, literal.size() - 2),
                             {{"\\\"", "\""}, {"\\\\", "\\"}});
}

class LineFormatter final : public spdlog::formatter {
 public:
  explicit LineFormatter(LogFormat format) : format_(format) {}

  void format(const spdlog::details::log_msg& event, spdlog::memory_buf_t& out) override {
    const std::string time =
        absl::FormatTime("%Y-%m-%dT%H:%M:%E3SZ", absl::FromChrono(event.time), absl::UTCTimeZone());
    const spdlog::string_view_t name = spdlog::level::to_string_view(event.level);
    const absl::string_view level(name.data(), name.size());
    const std::string_view message(event.payload.data(), event.payload.size());
    const std::string line =
        format_ == LogFormat::kJson
            ? absl::StrCat(R"({"time":")", time, R"(","level":")", level, R"(","message":)",
                           JsonString(message), "}\n")
            : absl::StrCat(time, " ", level, " ", EscapeForText(message), "\n");
    out.append(line.data(), line.data() + line.size());
  }

  std::unique_ptr<spdlog::formatter> clone() const override {
    return std::make_unique<LineFormatter>(format_);
  }

 private:
  LogFormat format_;
};

// Protobuf reports each malformed request as an error, which the caller is told about anyway.
void LogForProtobuf(google::protobuf::LogLevel level, const char* /*file*/, int /*line*/,
                    const std::string& message) {
  Log(level == google::protobuf::LOGLEVEL_FATAL ? LogLevel::kError : LogLevel::kDebug,
      absl::StrCat("protobuf: ", message));
}

}  // namespace

void SetUpLogging(LogFormat format, LogLevel least) {
  auto logger =
      std::make_shared<spdlog::logger>("", std::make_shared<spdlog::sinks::stderr_sink_mt>());
  logger->set_formatter(std::make_unique<LineFormatter>(format));
  logger->set_level(ToSpdlog(least));
  spdlog::set_default_logger(std::move(logger));
  google::protobuf::SetLogHandler(&LogForProtobuf);
}

bool IsLogged(LogLevel level) { return spdlog::should_log(ToSpdlog(level)); }

void Log(LogLevel level, std::string_view message) {
  spdlog::default_logger_raw()->log(ToSpdlog(level),
                                    spdlog::string_view_t(message.data(), message.size()));
}

}  // namespace rampart::server
