#include <fmt/core.h>

#include <array>

#include "components/base/text.h"
#include "sidecar/cli/commands.h"
#include "sidecar/cli/help.h"
#include "sidecar/cli/terminal.h"
#include "sidecar/config/command_line.h"
#include "sidecar/config/version.h"

namespace pillion::cli {
namespace {

constexpr std::string_view kPageHead = R"(.nh
.ad l
.SH NAME
pillion \- a sidecar that gives an app Dapr's pub/sub API
.SH SYNOPSIS
.B pillion
.IR COMMAND " [" OPTION "...] [" ARGUMENT ...]
.br
.B pillion \-\-app\-id
.IR ID " [" FLAG ...]
.SH DESCRIPTION
With no command, pillion is the sidecar: it stands in for daprd, and takes the same flags.
The commands start sidecars with their apps, and work with those that are running.
)";

constexpr auto kExitCodes = std::to_array<std::pair<int, std::string_view>>({
    {0, "It is done."},
    {kFailed, "It failed, or the sidecar refused it."},
    {kMisused, "The command line is wrong, or does not say enough."},
    {kNoSidecar, "No sidecar was found, or it did not answer."},
    {kNotFound, "There is no such subscription or dead letter."},
    {kDenied, "The sidecar refused the API token."},
    {kDeclined, "The answer to a question was no."},
});

constexpr auto kVariables = std::to_array<std::pair<std::string_view, std::string_view>>({
    {"DAPR_API_TOKEN", "The token that a sidecar requires, and that the commands send."},
    {"DAPR_HTTP_ENDPOINT, DAPR_HTTP_PORT",
     "The sidecar that a command uses when it has neither --app-id nor --address."},
    {"NAMESPACE", "The namespace of an app id; \"default\" if it is not set."},
    {"DAPR_RUNTIME_PATH", "The folder in which run looks for .dapr, instead of HOME."},
    {"XDG_DATA_HOME, HOME", "Where the data folder is, unless --data-dir says."},
    {"NO_COLOR", "Turns colour off."},
});

// One line of text that roff takes literally.
std::string roff(std::string_view text) {
  std::string out = text.starts_with('.') ? "\\&" : "";
  for (const char c : text) {
    switch (c) {
      case '\\':
        out += "\\e";
        break;
      case '-':
        out += "\\-";
        break;
      case '\'':
        out += "\\(aq";
        break;
      case '"':
        out += "\\(dq";
        break;
      case '~':
        out += "\\(ti";
        break;
      default:
        out += c;
    }
  }
  return out + '\n';
}

std::string roff_item(std::string_view term, std::string_view meaning) {
  return fmt::format(".TP\n.B {}{}", roff(term), roff(meaning));
}

std::string roff_section(const Command& command) {
  std::string text =
      fmt::format(".SS {}{}", roff(synopsis(command)), roff(fmt::format("{}.", command.summary)));
  for (const std::string_view paragraph : split_list(command.details, '\n')) {
    text.append(".PP\n").append(roff(paragraph));
  }
  for (const Option& option : listed_options(command)) {
    text += roff_item(spelling(option), option.help);
  }
  if (command.examples.empty()) return text;
  text += ".PP\n.RS 4\n.EX\n";
  for (const std::string_view example : split_list(command.examples, '\n')) text += roff(example);
  return text + ".EE\n.RE\n";
}

Task<Outcome> print_manual(const Call& /*call*/) {
  std::string page = fmt::format(".TH PILLION 1 \"\" \"pillion {}\"\n{}.SH COMMANDS\n",
                                 config::pillion_version(), kPageHead);
  for (const Command* command : commands()) page += roff_section(*command);

  page += ".SH FLAGS OF THE SIDECAR\n";
  for (const config::FlagGroup& group : config::flag_groups()) {
    if (group.title.empty()) continue;
    page.append(".SS ").append(roff(group.title));
    for (const config::Flag& flag : group.flags) {
      page += roff_item(spelling({flag.name, flag.value}), flag.help);
    }
  }
  page += ".SH EXIT STATUS\nOnce its app has started, run exits as the app does. Otherwise:\n";
  for (const auto& [code, meaning] : kExitCodes) page += roff_item(std::to_string(code), meaning);
  page += ".SH ENVIRONMENT\n";
  for (const auto& [name, meaning] : kVariables) page += roff_item(name, meaning);
  print(page);
  co_return Outcome{};
}

}  // namespace

constexpr Command kMan{
    .name = "man",
    .summary = "Print the man page",
    .examples = "pillion man | man -l -",
    .run = print_manual,
};

}  // namespace pillion::cli
