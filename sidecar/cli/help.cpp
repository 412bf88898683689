#include "sidecar/cli/help.h"

#include <fmt/core.h>

#include "components/base/text.h"
#include "sidecar/cli/commands.h"
#include "sidecar/config/command_line.h"

namespace pillion::cli {
namespace {

constexpr std::string_view kOverview =
    R"(pillion is a sidecar that gives an app Dapr's pub/sub API.

Usage: pillion COMMAND [OPTION...] [ARGUMENT...]
       pillion --app-id ID [--app-port PORT] [--resources-path DIR] [FLAG...]
)";

std::string wrapped(std::string_view paragraph) {
  constexpr std::size_t kLineWidth = 80;
  std::string text;
  std::size_t column = 0;
  for (const std::string_view word : split_list(paragraph, ' ')) {
    if (column > 0 && column + word.size() > kLineWidth) column = 0;
    if (!text.empty()) text += column == 0 ? '\n' : ' ';
    text += word;
    column += word.size() + 1;
  }
  return text + '\n';
}

std::string command_list(std::string_view group) {
  std::string text = "\nCommands:\n";
  for (const Command* command : commands()) {
    if (!command->name.starts_with(group)) continue;
    text += fmt::format("  {:<22} {}\n", command->name, command->summary);
  }
  return text + "\nRun pillion COMMAND --help for its options and examples.\n";
}

}  // namespace

std::string synopsis(const Command& command) {
  return std::string(
      trim(fmt::format("pillion {} {}{}", command.name,
                       listed_options(command).empty() ? "" : "[OPTION...] ", command.operands)));
}

std::string spelling(const Option& option) {
  const std::string letter = option.letter != '\0' ? fmt::format("-{}, ", option.letter) : "";
  return std::string(trim(fmt::format("{}{} {}", letter, option.name, option.value)));
}

std::string program_help() {
  return fmt::format("{}{}With no command, pillion is the sidecar and takes daprd's flags.\n{}",
                     kOverview, command_list(""), config::flag_help());
}

std::string group_help(std::string_view group) {
  return fmt::format("Usage: pillion {} COMMAND [OPTION...] [ARGUMENT...]\n{}", group,
                     command_list(group));
}

std::string command_help(const Command& command) {
  std::string text = fmt::format("{}.\n\nUsage: {}\n", command.summary, synopsis(command));
  for (const std::string_view paragraph : split_list(command.details, '\n')) {
    text.append("\n").append(wrapped(paragraph));
  }
  const std::vector<Option> options = listed_options(command);
  if (!options.empty()) text += "\nOptions:\n";
  for (const Option& option : options) {
    const std::string label = (option.letter != '\0' ? "" : "    ") + spelling(option);
    constexpr std::size_t kLabelWidth = 28;
    const std::string gap =
        label.size() > kLabelWidth ? '\n' + std::string(kLabelWidth + 2, ' ') : "";
    text += fmt::format("  {:<{}}{} {}\n", label, kLabelWidth, gap, option.help);
  }
  if (!command.examples.empty()) text += "\nExamples:\n";
  for (const std::string_view example : split_list(command.examples, '\n')) {
    text += fmt::format("  {}\n", example);
  }
  return text;
}

}  // namespace pillion::cli
