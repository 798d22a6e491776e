#include "client/cli/command.h"

namespace rampart::cli {

Flag& Flags::Custom(std::string names, std::string help, Flag::Setter set) {
  return flags_.emplace_back(Flag{.names = std::move(names),
                                  .help = std::move(help),
                                  .set = std::move(set),
                                  .heading = heading_});
}

Flag& Flags::Text(std::string names, std::string* target, std::string help) {
  const char* value_name = names.starts_with('-') ? "TEXT" : "";
  return Custom(std::move(names), std::move(help),
                [target](std::string_view text) { return Assign(ParseText(text), *target); })
      .ValueName(value_name);
}

Flag& Flags::Switch(const std::string& names, bool* target, const std::string& help) {
  Flag& flag = Option(names, target, help);
  flag.is_switch = true;
  return flag;
}

std::vector<RegisteredCommand>& RegisteredCommands() {
  static std::vector<RegisteredCommand> commands;
  return commands;
}

}  // namespace rampart::cli
