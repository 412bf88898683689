#include "sidecar/cli/commands.h"

#include <algorithm>
#include <array>

#include "components/base/text.h"
#include "sidecar/config/command_line.h"

namespace pillion::cli {
namespace {

constexpr std::array kTable{
    &kRun,
    &kList,
    &kPublish,
    &kTail,
    &kSubscriptions,
    &kPause,
    &kResume,
    &kListDeadLetters,
    &kShowDeadLetter,
    &kRedriveDeadLetters,
    &kPurgeDeadLetters,
    &kCheck,
    &kCompletion,
    &kMan,
};

constexpr auto kChoiceOptions = std::to_array<Option>({
    {"--app-id", "ID", "The app whose sidecar to use [the only one]", 'a'},
    {"--address", "ADDRESS", "Or its HTTP API: a port, HOST:PORT, a URL or a socket's path"},
    kDataDirOption,
});

// With these the program is no sidecar.
constexpr auto kOtherJobs =
    std::to_array<std::string_view>({"--version", "--build-info", "--wait"});

}  // namespace

std::span<const Command* const> commands() { return kTable; }

const Command* take_command(std::span<const std::string>& words) {
  for (const Command* command : kTable) {
    const std::vector<std::string_view> name = split_list(command->name, ' ');
    if (words.size() < name.size() || !std::equal(name.begin(), name.end(), words.begin()))
      continue;
    words = words.subspan(name.size());
    return command;
  }
  return nullptr;
}

std::vector<std::string_view> words_after(std::string_view group) {
  std::vector<std::string_view> words;
  for (const Command* command : kTable) {
    const std::vector<std::string_view> name = split_list(command->name, ' ');
    if (!group.empty() && (name.size() < 2 || name.front() != group)) continue;
    const std::string_view word = group.empty() ? name.front() : name.back();
    if (words.empty() || words.back() != word) words.push_back(word);
  }
  return words;
}

std::vector<Option> listed_options(const Command& command) {
  std::vector<Option> options(command.options.begin(), command.options.end());
  if (command.also == Also::kSidecarChoice) {
    std::ranges::copy(kChoiceOptions, std::back_inserter(options));
  }
  std::erase_if(options, [](const Option& option) { return option.help.empty(); });
  return options;
}

std::vector<Option> accepted_options(const Command& command) {
  std::vector<Option> options = listed_options(command);
  const auto add = [&](const Option& option) {
    if (std::ranges::count(options, option.name, &Option::name) == 0) options.push_back(option);
  };
  std::ranges::for_each(command.options, add);
  add({"--help", "", "Show how to use this command", 'h'});
  if (command.also != Also::kSidecarFlags) return options;
  for (const config::FlagGroup& group : config::flag_groups()) {
    for (const config::Flag& flag : group.flags) {
      if (std::ranges::count(kOtherJobs, flag.name) == 0) add({flag.name, flag.value, flag.help});
    }
  }
  return options;
}

}  // namespace pillion::cli
