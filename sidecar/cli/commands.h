#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "sidecar/cli/command.h"

namespace pillion::cli {

// Each is defined beside the code that carries it out, and listed in commands.cpp.
extern const Command kRun;
extern const Command kList;
extern const Command kPublish;
extern const Command kTail;
extern const Command kSubscriptions;
extern const Command kPause;
extern const Command kResume;
extern const Command kListDeadLetters;
extern const Command kShowDeadLetter;
extern const Command kRedriveDeadLetters;
extern const Command kPurgeDeadLetters;
extern const Command kCheck;
extern const Command kCompletion;
extern const Command kMan;

// In the order of --help.
std::span<const Command* const> commands();

// The command that `words` begin with, which are then left without its name; else null.
const Command* take_command(std::span<const std::string>& words);

// The words that can follow `group` in a command's name, each once: "dead-letters" gives "list"
// and others, and "" gives the first words.
std::vector<std::string_view> words_after(std::string_view group);

// Those that its --help lists, and all that it accepts.
std::vector<Option> listed_options(const Command& command);
std::vector<Option> accepted_options(const Command& command);

}  // namespace pillion::cli
