// The rampart command: turns the registered commands into a parser and runs the chosen one. This
// is the only file that includes CLI11.
#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <cstdio>
#include <tuple>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "client/cli/command.h"
#include "client/cli/output.h"
#include "client/cli/spelling.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"

namespace rampart::cli {
namespace {

constexpr char kProgramFooter[] = R"(Example:
  rampart create checkout --stages 10 --population 100000 --metric errors \
      --kind binary --direction lower --baseline 1% --budget 500
  rampart recommend checkout

Run `rampart COMMAND --help` for a command's options and examples.

Exit codes: 0 done, 1 failure, 2 bad input, 3 not found, 4 conflict, 5 server unavailable,
6 access denied. `check` and `drive` give their answers as 10 to 14.)";

const char* GroupTitle(Group group) {
  if (group == Group::kExperiments) return "Manage experiments";
  return group == Group::kRollout ? "Run a rollout" : "Work without a server";
}

std::string CommandFooter(const CommandInfo& info) {
  std::string footer(info.details);
  if (!info.examples.empty()) {
    absl::StrAppend(&footer, footer.empty() ? "" : "\n\n", "Examples:\n  ",
                    absl::StrReplaceAll(ToAbsl(info.examples), {{"\n", "\n  "}}));
  }
  return footer;
}

// A command, attached to its part of the parser.
class Subcommand {
 public:
  Subcommand(CLI::App& program, const RegisteredCommand& registered)
      : command_(registered.create()),
        parser_(program.add_subcommand(std::string(registered.info.name),
                                       std::string(registered.info.summary))) {
    parser_->group(GroupTitle(registered.info.group))->footer(CommandFooter(registered.info));
    command_->Declare(flags_);
    for (const Flag& flag : flags_.all()) options_.push_back(Add(flag));
  }

  bool chosen() const { return parser_->parsed(); }

  absl::StatusOr<ExitCode> Run() {
    for (std::size_t i = 0; i < options_.size(); ++i) {
      const Flag& flag = flags_.all()[i];
      const std::vector<std::string>& values = options_[i]->results();
      std::string name = options_[i]->get_name();
      if (values.size() > 1 && !flag.repeated && !flag.is_switch) {
        return absl::InvalidArgumentError(name + " is given more than once");
      }
      if (!flag.environment.empty()) absl::StrAppend(&name, " or ", flag.environment);
      for (const std::string& text : values) {
        RAMPART_RETURN_IF_ERROR(WithContext(name, flag.set(text)));
      }
    }
    return command_->Run();
  }

 private:
  CLI::Option* Add(const Flag& flag) {
    CLI::Option* option =
        flag.is_switch ? parser_->add_flag(flag.names) : parser_->add_option(flag.names);
    option->description(flag.help)->required(flag.required)->envname(flag.environment);
    if (!flag.heading.empty()) option->group(flag.heading);
    if (flag.is_switch) return option;
    option->type_name(flag.value_name);
    // Run refuses a repeat, in plainer words than the parser's.
    if (flag.repeated || !option->get_positional()) option->take_all();
    if (flag.repeated && option->get_positional()) option->expected(1, -1)->allow_extra_args();
    return option;
  }

  std::unique_ptr<Command> command_;
  CLI::App* parser_;
  Flags flags_;
  std::vector<CLI::Option*> options_;
};

std::vector<std::string> StrayWords(const CLI::App& parser, bool with_commands = false) {
  std::vector<std::string> words = parser.remaining(with_commands);
  std::erase(words, "--");
  return words;
}

// The parser's own message lists every word that it could not place, backwards.
std::string DescribeStrayWord(const CLI::App& program, const CLI::App* chosen) {
  const bool is_early = chosen == nullptr || !StrayWords(program).empty();
  const std::string word = StrayWords(is_early ? program : *chosen).front();
  const bool is_flag = word.starts_with('-');
  if (is_early && is_flag) return Quote(word) + " must come after the command";
  if (!is_early && !is_flag) return Quote(word) + " is one argument too many";

  std::vector<std::string> names;
  if (is_early) {
    for (const CLI::App* command : program.get_subcommands({}))
      names.push_back(command->get_name());
  } else {
    for (const CLI::Option* option : chosen->get_options()) {
      if (!option->get_positional()) names.push_back(option->get_name());
    }
  }
  const std::string name = word.substr(0, word.find('='));
  const std::string hint = DidYouMean(name, {names.begin(), names.end()});
  return absl::StrCat("there is no ", is_flag ? "option " : "command ", Quote(name),
                      hint.empty() ? "" : " (" + hint + ")");
}

ExitCode ReportUsageError(const CLI::App& program, const CLI::ParseError& error) {
  const std::vector<CLI::App*> parsed = program.get_subcommands();
  const CLI::App* chosen = parsed.empty() ? nullptr : parsed.front();
  const bool has_stray_word = !StrayWords(program, /*with_commands=*/true).empty();
  PrintError(absl::StrCat(has_stray_word ? DescribeStrayWord(program, chosen) : error.what(),
                          "; see `rampart ", chosen == nullptr ? "" : chosen->get_name() + " ",
                          "--help`"));
  return ExitCode::kBadInput;
}

ExitCode RunProgram(int argc, char** argv) {
  CLI::App program("Decides how fast a release may roll out within a budget for losses.",
                   "rampart");
  program.set_version_flag("--version", "rampart " RAMPART_VERSION);
  program.require_subcommand(0, 1)->footer(kProgramFooter);
  program.get_formatter()->column_width(32);
  program.get_formatter()->label("SUBCOMMAND", "COMMAND");

  std::vector<RegisteredCommand>& registered = RegisteredCommands();
  std::ranges::sort(registered, {}, [](const RegisteredCommand& command) {
    return std::tuple(command.info.group, command.info.name);
  });
  std::deque<Subcommand> commands;
  for (const RegisteredCommand& command : registered) commands.emplace_back(program, command);

  try {
    program.parse(argc, argv);
  } catch (const CLI::Success& request) {
    program.exit(request);
    return ExitCode::kOk;
  } catch (const CLI::ParseError& error) {
    return ReportUsageError(program, error);
  }
  const auto chosen = std::ranges::find_if(commands, &Subcommand::chosen);
  if (chosen == commands.end()) {
    std::fputs(program.help().c_str(), stderr);
    return ExitCode::kBadInput;
  }
  const absl::StatusOr<ExitCode> result = chosen->Run();
  if (result.ok()) return *result;
  PrintError(ToStd(result.status().message()));
  return ExitCodeFor(result.status());
}

}  // namespace
}  // namespace rampart::cli

int main(int argc, char** argv) {
  using rampart::cli::ExitCode;
  ExitCode code = rampart::cli::RunProgram(argc, argv);
  if (code == ExitCode::kOk && (std::fflush(stdout) != 0 || std::ferror(stdout) != 0)) {
    rampart::cli::PrintError("the output could not be written");
    code = ExitCode::kFailure;
  }
  return static_cast<int>(code);
}
