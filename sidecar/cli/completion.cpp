#include "sidecar/cli/completion.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "components/base/text.h"
#include "sidecar/cli/commands.h"
#include "sidecar/cli/remote.h"
#include "sidecar/cli/terminal.h"
#include "sidecar/config/command_line.h"

namespace pillion::cli {
namespace {

constexpr std::string_view kBashScript = R"sh(# bash completion for pillion
_pillion() {
  local current=$2 lines
  mapfile -t lines < <("${1/#\~/$HOME}" __complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
  case ${lines[0]-} in
    :files) compopt -o filenames; mapfile -t COMPREPLY < <(compgen -f -- "$current") ;;
    :dirs) compopt -o filenames; mapfile -t COMPREPLY < <(compgen -d -- "$current") ;;
    :commands) mapfile -t COMPREPLY < <(compgen -c -- "$current") ;;
    *) COMPREPLY=("${lines[@]%%$'\t'*}") ;;
  esac
}
complete -F _pillion pillion
)sh";

constexpr std::string_view kZshScript = R"sh(#compdef pillion
_pillion() {
  local -a lines
  lines=(${(f)"$(${~words[1]} __complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
  compset -P '--[^=]#='
  case $lines[1] in
    :files) _files ;;
    :dirs) _files -/ ;;
    :commands) _command_names -e ;;
    *) lines=(${${lines%$'\t'}/$'\t'/:}); _describe pillion lines ;;
  esac
}
if [[ $funcstack[1] == _pillion ]]; then _pillion "$@"; else compdef _pillion pillion; fi
)sh";

constexpr std::string_view kFishScript = R"sh(# fish completion for pillion
function __pillion_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -l program (string replace -r '^~' $HOME -- $words[1])
    set -l lines ($program __complete $words[2..-1] "$current" 2>/dev/null)
    set -l option (string match -r -- '^--[^=]*=' "$current")
    set current (string replace -r -- '^--[^=]*=' '' "$current")
    switch "$lines[1]"
        case :files
            set lines (__fish_complete_path "$current")
        case :dirs
            set lines (__fish_complete_directories "$current")
        case :commands
            set lines (complete -C "$current")
    end
    string join \n -- "$option"$lines
end
complete -c pillion -f -a '(__pillion_complete)'
)sh";

constexpr auto kScripts = std::to_array<std::pair<std::string_view, std::string_view>>(
    {{"bash", kBashScript}, {"zsh", kZshScript}, {"fish", kFishScript}});

// The candidates for one unfinished word.
class Offers {
 public:
  explicit Offers(std::string_view begun) : begun_(begun) {}

  void add(std::string_view word, std::string_view meaning = {}) {
    if (word.starts_with(begun_)) lines += fmt::format("{}\t{}\n", word, meaning);
  }

  void add_names(std::string_view group) {
    for (const std::string_view word : words_after(group)) {
      const std::string name(trim(fmt::format("{} {}", group, word)));
      const auto found = std::ranges::find(commands(), name, &Command::name);
      add(word, found == commands().end() ? "" : (*found)->summary);
    }
  }

  void add_options(std::span<const Option> options) {
    for (const Option& option : options) {
      if (!option.help.empty()) add(option.name, option.help);
    }
  }

  void add_running_apps(const Call& call) {
    const Attempt<std::vector<invoke::Listing>> sidecars = local_sidecars(call);
    if (!sidecars) return;
    for (const invoke::Listing& one : *sidecars) add(printable(app_name(one, call.environment)));
  }

  void add_values(std::string_view placeholder) {
    if (placeholder.starts_with('[')) placeholder.remove_prefix(1);
    placeholder = placeholder.substr(0, placeholder.find_first_of(".]"));
    if (placeholder == "FILE" || placeholder == "PATH") {
      lines = ":files\n";
    } else if (placeholder == "DIR") {
      lines = ":dirs\n";
    } else if (placeholder.find('|') != std::string_view::npos) {
      for (const std::string_view choice : split_list(placeholder, '|')) add(choice);
    }
  }

  std::string lines;

 private:
  std::string_view begun_;
};

std::vector<Option> sidecar_options() {
  std::vector<Option> options;
  for (const config::FlagGroup& group : config::flag_groups()) {
    std::ranges::transform(group.flags, std::back_inserter(options), [](const config::Flag& flag) {
      return Option{flag.name, flag.value, flag.help};
    });
  }
  return options;
}

// Makes two words of --name=value, which bash gives as three and the others as one.
std::vector<std::string> without_equals_signs(std::span<const std::string> words) {
  std::vector<std::string> split;
  for (const std::string& word : words) {
    const std::size_t equals = word.find('=');
    if (word.starts_with("--") && equals != std::string::npos) {
      split.insert(split.end(), {word.substr(0, equals), word.substr(equals + 1)});
    } else if (word != "=") {
      split.push_back(word);
    }
  }
  if (words.empty() || words.back() == "=") split.emplace_back();
  return split;
}

const Option* option_with_value(std::span<const Option> options, std::string_view word) {
  const auto found = std::ranges::find_if(options, [&](const Option& option) {
    return !option.value.empty() &&
           (word == option.name || word == std::string{'-', option.letter});
  });
  return found == options.end() ? nullptr : &*found;
}

Task<Outcome> print_script(const Call& call) {
  for (const auto& [shell, script] : kScripts) {
    if (shell != call.operands[0]) continue;
    print(script);
    co_return Outcome{};
  }
  co_return Outcome{kMisused, "there is completion for bash, zsh and fish"};
}

}  // namespace

std::string complete(std::span<const std::string> words) {
  const std::vector<std::string> line = without_equals_signs(words);
  std::span<const std::string> before(line.data(), line.size() - 1);
  Offers offers(line.back());
  const Command* command = take_command(before);
  if (command == nullptr && !line.front().starts_with('-')) {
    if (before.size() < 2) offers.add_names(before.empty() ? "" : before.front());
    return offers.lines;
  }

  const std::vector<Option> options =
      command != nullptr ? accepted_options(*command) : sidecar_options();
  const Option* unfinished = nullptr;
  std::size_t operands = 0;
  Call so_far{.environment = config::Environment::of_process()};
  for (const std::string& word : before) {
    if (word == "--") return &word == &before.back() ? ":commands\n" : ":files\n";
    if (unfinished == nullptr && !word.starts_with('-')) ++operands;
    if (unfinished != nullptr) so_far.options.emplace_back(unfinished->name, word);
    unfinished = unfinished == nullptr ? option_with_value(options, word) : nullptr;
  }
  if (unfinished != nullptr) {
    if (unfinished->value == "ID") offers.add_running_apps(so_far);
    offers.add_values(unfinished->value);
  } else if (line.back().starts_with('-')) {
    offers.add_options(options);
  } else if (command != nullptr) {
    const std::vector<std::string_view> wanted = split_list(command->operands, ' ');
    if (command->operands.ends_with("...")) operands = std::min(operands, wanted.size() - 1);
    if (operands < wanted.size()) offers.add_values(wanted[operands]);
  }
  return offers.lines;
}

constexpr Command kCompletion{
    .name = "completion",
    .operands = "bash|zsh|fish",
    .summary = "Print a script that completes commands in a shell",
    .details = "The packages install these. Without one, load it when the shell starts.",
    .examples =
        "source <(pillion completion bash)\n"
        "source <(pillion completion zsh)\n"
        "pillion completion fish | source",
    .run = print_script,
};

}  // namespace pillion::cli
