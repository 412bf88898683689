#include "sidecar/cli/arguments.h"

#include <fmt/core.h>
#include <getopt.h>

#include <algorithm>

#include "components/base/text.h"
#include "sidecar/cli/commands.h"

namespace pillion::cli {
namespace {

// The options in getopt_long()'s terms. It knows each by its letter, or by a number above those.
class GetoptTable {
 public:
  explicit GetoptTable(const Command& command) : options_(accepted_options(command)) {
    long_options.reserve(options_.size() + 1);
    for (const Option& one : options_) {
      const int code =
          one.letter != '\0' ? one.letter : 256 + static_cast<int>(long_options.size());
      // A name is a literal, so it ends in a NUL.
      long_options.push_back({one.name.substr(2).data(),
                              one.value.empty() ? optional_argument : required_argument, nullptr,
                              code});
      if (one.letter != '\0') letters.append(1, one.letter).append(one.value.empty() ? "" : ":");
    }
    long_options.emplace_back();
  }

  [[nodiscard]] const Option& option_of(int code) const {
    const auto found = std::ranges::find(long_options, code, &option::val);
    return options_.at(static_cast<std::size_t>(found - long_options.begin()));
  }

  [[nodiscard]] Error unknown(std::string_view word) const {
    const std::string_view name = word.substr(0, word.find('='));
    std::vector<std::string_view> names(options_.size());
    std::ranges::transform(options_, names.begin(), &Option::name);
    return Error::invalid(fmt::format("unknown option {}{}", name, did_you_mean(name, names)));
  }

  std::vector<option> long_options;
  std::string letters = "-:";  // operands come in order, and it prints nothing

 private:
  std::vector<Option> options_;
};

Status count_operands(const Command& command, std::span<const std::string> given) {
  const std::vector<std::string_view> wanted = split_list(command.operands, ' ');
  if (given.size() < wanted.size() && !command.operands.starts_with('[') &&
      !wanted[given.size()].starts_with('[')) {
    return Error::invalid(fmt::format("{} needs {}", command.name, wanted[given.size()]));
  }
  if (given.size() > wanted.size() && command.operands.find("...") == std::string_view::npos) {
    return Error::invalid(fmt::format("\"{}\" is one argument too many", given[wanted.size()]));
  }
  return {};
}

}  // namespace

bool Call::has(std::string_view name) const {
  return std::ranges::any_of(options, [&](const auto& option) { return option.first == name; });
}

std::string Call::value(std::string_view name) const {
  std::string last;
  for (const auto& [key, text] : options) {
    if (key == name) last = text;
  }
  return last;
}

Attempt<std::uint64_t> Call::count(std::string_view name) const {
  if (!has(name)) return kNoLimit;
  const std::int64_t number = parse_integer(value(name)).value_or(0);
  if (number < 1) return Outcome{kMisused, fmt::format("{} takes a whole number from 1", name)};
  return static_cast<std::uint64_t>(number);
}

Result<Call> read_arguments(const Command& command, std::span<const std::string> words) {
  const GetoptTable table(command);
  std::vector<std::string> texts{"pillion"};
  texts.insert(texts.end(), words.begin(), words.end());
  std::vector<char*> argv(texts.size() + 1);
  std::ranges::transform(texts, argv.begin(), [](std::string& text) { return text.data(); });

  Call call{.environment = config::Environment::of_process()};
  for (optind = 1;;) {
    const auto at = static_cast<std::size_t>(optind);
    const int code = getopt_long(static_cast<int>(texts.size()), argv.data(), table.letters.c_str(),
                                 table.long_options.data(), nullptr);
    if (code == -1) break;
    if (code == '?') return table.unknown(texts[at]);
    if (code == ':') return Error::invalid(texts[at] + " needs a value");
    if (code == 1) {
      call.operands.emplace_back(optarg);
      continue;
    }
    const Option& option = table.option_of(code);
    // getopt_long() takes any prefix, and would read Dapr's --data as --data-dir.
    if (texts[at].starts_with("--") && !texts[at].starts_with(option.name)) {
      return table.unknown(texts[at]);
    }
    std::string value = optarg != nullptr ? optarg : "true";
    if (option.value.empty()) {
      const std::optional<bool> on = parse_boolean(value);
      if (!on) return Error::invalid(fmt::format("{} takes only true or false", option.name));
      value = *on ? "true" : "false";
    }
    call.options.emplace_back(option.name, std::move(value));
  }
  call.operands.insert(call.operands.end(), texts.begin() + optind, texts.end());
  const Status counted = count_operands(command, call.operands);
  if (!counted && !call.is_on("--help")) return counted.error();
  return call;
}

}  // namespace pillion::cli
