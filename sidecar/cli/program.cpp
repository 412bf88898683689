#include "sidecar/cli/program.h"

#include <fmt/core.h>

#include <exception>

#include "components/async/loop.h"
#include "components/base/text.h"
#include "sidecar/cli/arguments.h"
#include "sidecar/cli/commands.h"
#include "sidecar/cli/completion.h"
#include "sidecar/cli/help.h"
#include "sidecar/cli/terminal.h"
#include "sidecar/runtime/program.h"

namespace pillion::cli {
namespace {

bool asks_for_help(std::string_view word) {
  return word == "help" || word == "--help" || word == "-help" || word == "-h";
}

// daprd skips a stray word, such as its own name after a container's entrypoint. But a mistyped
// command must not start a sidecar that takes the app's messages.
bool is_for_sidecar(std::string_view name, std::span<const std::string> words) {
  if (words.empty()) return true;
  const std::string& first = words.front();
  if (asks_for_help(first) || first == kCompleteWord) return false;
  if (first.empty() || first.starts_with('-') || first.ends_with("daprd")) return true;
  return name.ends_with("daprd") && did_you_mean(first, words_after("")).empty();
}

Outcome show(std::string_view text) {
  print(text);
  return {};
}

Task<> keep_outcome(Task<Outcome> task, Outcome& outcome) { outcome = co_await task; }

Outcome carry_out(const Command& command, std::span<const std::string> words) {
  const Result<Call> call = read_arguments(command, words);
  if (!call) {
    return {kMisused, fmt::format("{}; see pillion {} --help", call.error().message, command.name)};
  }
  if (call->is_on("--help")) return show(command_help(command));
  Outcome outcome;
  try {
    Loop loop;
    loop.run(keep_outcome(command.run(*call), outcome));
  } catch (const std::exception& bug) {
    return {kFailed, bug.what()};
  }
  return outcome;
}

Outcome unknown_command(std::string_view group, std::string_view word) {
  return {kMisused,
          fmt::format("unknown command \"{}\"{}; see pillion {}{}--help", word,
                      did_you_mean(word, words_after(group)), group, group.empty() ? "" : " ")};
}

Outcome dispatch(std::span<const std::string> words) {
  if (words.front() == kCompleteWord) return show(complete(words.subspan(1)));
  const bool help = asks_for_help(words.front());
  if (help) words = words.subspan(1);
  if (words.empty() || words.front().starts_with('-')) return show(program_help());
  if (const Command* command = take_command(words)) {
    return help ? show(command_help(*command)) : carry_out(*command, words);
  }

  const std::string& group = words.front();
  if (words_after(group).empty()) return unknown_command("", group);
  if (help || (words.size() > 1 && asks_for_help(words[1]))) return show(group_help(group));
  if (words.size() > 1 && !words[1].starts_with('-')) return unknown_command(group, words[1]);
  std::string message = group + " needs one of these next:";
  for (const std::string_view word : words_after(group)) message.append(" ").append(word);
  return {kMisused, message};
}

}  // namespace

int run_program(std::string_view name, std::span<const std::string> arguments) {
  if (is_for_sidecar(name, arguments)) return runtime::run_program(arguments);
  Outcome outcome = dispatch(arguments);
  if (outcome.code == 0 && std::ferror(stdout) != 0) {
    outcome = {kFailed, "cannot write to standard output"};
  }
  if (!outcome.message.empty()) note(outcome.message);
  return outcome.code;
}

}  // namespace pillion::cli
