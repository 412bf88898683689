#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "components/async/task.h"
#include "components/base/result.h"
#include "sidecar/config/environment.h"

// The one description of a command. Parsing, --help, completion and the man page all read it.
namespace pillion::cli {

// Exit codes; the man page explains them.
inline constexpr int kFailed = 1;
inline constexpr int kMisused = 2;
inline constexpr int kNoSidecar = 3;
inline constexpr int kNotFound = 4;
inline constexpr int kDenied = 5;
inline constexpr int kDeclined = 6;

// How a command ends. A message goes to standard error, after "pillion: ".
struct Outcome {
  int code = 0;
  std::string message;

  // The same, as "<context>: <message>".
  [[nodiscard]] Outcome in(const std::string& context) const {
    return {code, context + ": " + message};
  }
};

// A value, or the Outcome of a command that cannot go on without it.
template <class T>
using Attempt = Result<T, Outcome>;

inline constexpr std::uint64_t kNoLimit = UINT64_MAX;

// A placeholder says what may stand in its place: FILE, DIR, PATH, ID and choices such as "a|b"
// are completed by the shell. One that ends in "..." may repeat.
struct Option {
  std::string_view name;   // such as "--json"
  std::string_view value;  // a placeholder; empty for a switch
  std::string_view help;   // empty if it is accepted and not listed
  char letter = '\0';
};

// A command line that fits its Command.
struct Call {
  std::vector<std::pair<std::string, std::string>> options;  // by long name; a switch has "true"
  std::vector<std::string> operands;
  config::Environment environment;

  [[nodiscard]] bool has(std::string_view name) const;
  // The last value of that option; else empty.
  [[nodiscard]] std::string value(std::string_view name) const;
  [[nodiscard]] bool is_on(std::string_view name) const { return value(name) == "true"; }
  // A whole number from 1; kNoLimit if the option is not there.
  [[nodiscard]] Attempt<std::uint64_t> count(std::string_view name) const;
};

// Options that a command takes besides its own.
enum class Also : std::uint8_t { kNothing, kSidecarChoice, kSidecarFlags };

struct Command {
  std::string_view name;      // one word, or two
  std::string_view operands;  // placeholders, those in brackets optional: "TOPIC [DATA]"
  std::string_view summary;
  std::string_view details;  // paragraphs, one on each line
  std::span<const Option> options;
  Also also = Also::kNothing;
  std::string_view examples;  // one on each line
  Task<Outcome> (*run)(const Call& call) = nullptr;
};

inline constexpr Option kJsonOption{"--json", "", "Print JSON, for scripts"};
inline constexpr Option kDataDirOption{"--data-dir", "DIR",
                                       "The sidecars' --data-dir [~/.local/share/pillion]"};

}  // namespace pillion::cli
