#include "server/main/settings.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <cstdlib>
#include <iostream>
#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"

namespace rampart::server {
namespace {

// "--data-dir" becomes RAMPART_DATA_DIR.
std::string VariableFor(const std::string& flag) {
  return "RAMPART_" + absl::AsciiStrToUpper(absl::StrReplaceAll(flag.substr(2), {{"-", "_"}}));
}

// Declares the flags of one section of the help.
class Section {
 public:
  Section(CLI::App& app, std::string title) : app_(app), title_(std::move(title)) {}

  template <typename Value>
  CLI::Option* Add(const std::string& flag, const char* type, Value& value, const char* help) {
    return Finish(flag, app_.add_option(flag, value, help)->type_name(type)->capture_default_str());
  }

  template <typename Number>
  void AddNumber(const std::string& flag, Number& value, int least, int most, const char* help) {
    Add(flag, "N", value, help)->check(CLI::Range(least, most).description(""));
  }

  void AddSwitch(const std::string& flag, bool& value, const char* help) {
    Finish(flag, app_.add_flag(flag, value, help));
  }

  // The first choice is the default.
  template <typename Enum>
  void AddChoice(const std::string& flag, Enum& value,
                 const std::vector<std::pair<std::string, Enum>>& choices, const char* help) {
    const std::map<std::string, Enum> by_name(choices.begin(), choices.end());
    const auto choose = [&value, by_name](const std::string& name) { value = by_name.at(name); };
    Finish(flag, app_.add_option_function<std::string>(flag, choose, help))
        ->check(CLI::IsMember(choices))
        ->type_name("")
        ->default_str(choices[0].first);
  }

 private:
  CLI::Option* Finish(const std::string& flag, CLI::Option* option) {
    return option->group(title_)->envname(VariableFor(flag));
  }

  CLI::App& app_;
  std::string title_;
};

void DeclareStore(CLI::App& app, RegistryOptions& registry) {
  Section section(app, "Store");
  section.Add("--data-dir", "DIR", registry.location.data_dir,
              "Keep the state in this folder, for one server");
  section.Add("--postgres", "URL", registry.location.postgres_url,
              "Keep the state in PostgreSQL, for any number of replicas");
  section.AddNumber("--snapshot-every", registry.snapshot_every, 1, 1'000'000'000,
                    "Writes between two snapshots");
  section.AddNumber("--max-queued", registry.max_queued, 1, 1'000'000,
                    "Calls that may wait in any one queue");
  section.AddNumber("--max-experiments", registry.max_experiments, 1, 1'000'000'000,
                    "Experiments that may exist at once");
}

void DeclareListeners(CLI::App& app, Settings& settings) {
  Section section(app, "Listeners");
  section.Add("--listen", "HOST:PORT", settings.listen, "Serve gRPC here; port 0 takes a free one");
  section.Add("--http-listen", "HOST:PORT", settings.http_listen,
              "Serve JSON, gates, flags, metrics and the dashboard here");
  section.Add("--address-file", "FILE", settings.address_file,
              "Once listening, write the bound addresses to this file");
  section.AddNumber("--http-max-connections", settings.http_limits.max_connections, 1, 100'000,
                    "HTTP connections that may be open at once");
  section.AddNumber("--http-timeout", settings.http_limits.timeout_seconds, 1, 3600,
                    "Seconds that an HTTP client may idle, or take to send or receive");
  section.AddNumber("--drain-delay", settings.drain_delay_seconds, 0, 3600,
                    "Seconds to go on serving after SIGTERM, while reporting not ready");
}

void DeclareAccess(CLI::App& app, Settings& settings) {
  Section section(app, "Access");
  section.Add("--tokens", "FILE", settings.access.tokens,
              "Require bearer tokens, from lines of NAME read|write|admin TOKEN");
  section.Add("--tls-cert", "FILE", settings.access.tls_cert, "Serve TLS with this PEM chain");
  section.Add("--tls-key", "FILE", settings.access.tls_key, "The certificate's PEM key");
  section.Add("--tls-client-ca", "FILE", settings.access.tls_client_ca,
              "Require client certificates signed by these PEM authorities");
  section.AddSwitch("--allow-unauthenticated", settings.allow_unauthenticated,
                    "Listen beyond loopback without tokens or client certificates");
  section.AddSwitch("--public-flags", settings.public_flags,
                    "Serve the feature flags to callers without a token");
  section
      .Add("--http-hosts", "NAME,...", settings.http_hosts,
           "Host names that HTTP clients may use, beside localhost and IP addresses")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->default_str("");
}

void DeclareMonitoring(CLI::App& app, Settings& settings) {
  Section section(app, "Monitoring");
  section.AddChoice<LogFormat>("--log-format", settings.log_format,
                               {{"text", LogFormat::kText}, {"json", LogFormat::kJson}},
                               "The form of the log, on standard error");
  section.AddChoice<LogLevel>("--log-level", settings.log_level,
                              {{"info", LogLevel::kInfo},
                               {"debug", LogLevel::kDebug},
                               {"warning", LogLevel::kWarning},
                               {"error", LogLevel::kError}},
                              "The least level logged; debug logs every call");
  section.AddNumber("--metrics-experiments", settings.metrics_experiments, 0, 100'000,
                    "Active experiments that get series of their own in /metrics");
}

void DeclareCommands(CLI::App& app, Settings& settings) {
  const auto add = [&](const char* name, Command command, const char* help, const char* flags) {
    return app.add_subcommand(name, help)
        ->fallthrough()
        ->footer(absl::StrCat("It takes ", flags, " as the server does: see rampartd --help."))
        ->callback([&settings, command] { settings.command = command; });
  };
  constexpr char kStoreFlags[] = "--data-dir or --postgres";
  add("backup", Command::kBackUp, "Export the store, which may be in use", kStoreFlags)
      ->add_option("FILE", settings.export_file, "Where to write, or - for standard output")
      ->required();
  add("restore", Command::kRestore, "Fill an empty store from an export", kStoreFlags)
      ->add_option("FILE", settings.export_file, "What backup wrote")
      ->required();
  add("check", Command::kCheck, "Replay the journal and compare it with the snapshots",
      kStoreFlags);
  add("health", Command::kHealth, "Exit with 0 if the server at --listen is ready",
      "--listen, --tls-cert and --tls-key");
  app.require_subcommand(0, 1);
}

bool CameFromEnvironment(const std::string& flag, const std::string& value) {
  const char* variable = std::getenv(VariableFor(flag).c_str());
  return variable != nullptr && value == variable;
}

// A flag for one engine beats a variable for the other, such as an image sets.
void PreferStoreFlag(StoreLocation& location) {
  if (location.data_dir.empty() || location.postgres_url.empty()) return;
  const bool inherited_dir = CameFromEnvironment("--data-dir", location.data_dir);
  if (inherited_dir == CameFromEnvironment("--postgres", location.postgres_url)) return;
  (inherited_dir ? location.data_dir : location.postgres_url).clear();
}

// Empty if there is none.
std::string FindMistake(const CLI::App& app, const Settings& settings) {
  // An unset shell variable must not turn protection off.
  for (const char* flag : {"--tokens", "--tls-cert", "--tls-key", "--tls-client-ca"}) {
    if (app.count(flag) > 0 && app.get_option(flag)->results().back().empty()) {
      return absl::StrCat(flag, " needs the name of a file");
    }
  }
  const AccessFiles& access = settings.access;
  if (access.tls_cert.empty() != access.tls_key.empty()) {
    return "--tls-cert and --tls-key go together";
  }
  if (!access.tls_client_ca.empty() && access.tls_cert.empty()) {
    return "--tls-client-ca needs --tls-cert and --tls-key";
  }
  const StoreLocation& location = settings.registry.location;
  if (settings.command != Command::kHealth &&
      location.data_dir.empty() == location.postgres_url.empty()) {
    return "give either --data-dir or --postgres, to say where the state is kept";
  }
  return "";
}

}  // namespace

std::variant<Settings, int> ReadSettings(int argc, const char* const* argv) {
  Settings settings;
  CLI::App app("Serves Rampart, which decides how fast a release may roll out within a budget.",
               "rampartd");
  app.set_version_flag("--version", "rampartd " RAMPART_VERSION);
  DeclareStore(app, settings.registry);
  DeclareListeners(app, settings);
  DeclareAccess(app, settings);
  DeclareMonitoring(app, settings);
  DeclareCommands(app, settings);

  std::string mistake;
  try {
    app.parse(argc, argv);
    PreferStoreFlag(settings.registry.location);
    mistake = FindMistake(app, settings);
  } catch (const CLI::Success& help_or_version) {
    return app.exit(help_or_version);
  } catch (const CLI::ParseError& error) {
    mistake = error.what();
  }
  if (mistake.empty()) return settings;
  std::cerr << "rampartd: " << mistake << "\nSee rampartd --help.\n";
  return kExitUsage;
}

}  // namespace rampart::server
