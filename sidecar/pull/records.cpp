#include "sidecar/pull/records.h"

#include <fmt/core.h>

#include <algorithm>
#include <functional>

#include "components/base/text.h"
#include "sidecar/state/name.h"

namespace pillion::pull {
namespace {

constexpr std::string_view kVersion = "1:";

Task<Result<std::string>> read_record(ledger::Ledger& ledger, std::string key) {
  std::vector<std::string> keys{std::move(key)};
  const auto values = co_await ledger.read(std::move(keys));
  if (!values) co_return values.error();
  const ledger::Value& value = values->front();
  if (!value) co_return std::string();
  if (value->starts_with(kVersion)) co_return value->substr(kVersion.size());
  co_return Error::invalid("a newer pillion has written this pull subscription");
}

using Edit = std::function<Result<std::string>(const std::string&)>;

// An empty record is an absent key. Nothing is written unless the edit changes something.
Task<Status> edit_record(ledger::Ledger& ledger, std::string key, Edit edit) {
  const auto stored = [](const std::string& text) {
    return text.empty() ? ledger::Value() : std::string(kVersion) + text;
  };
  for (;;) {
    const Result<std::string> before = co_await read_record(ledger, key);
    if (!before) co_return before.error();
    const Result<std::string> after = edit(*before);
    if (!after) co_return after.error();
    if (*after == *before) co_return Status{};
    const ledger::Exchange change{key, stored(*before), stored(*after)};
    const Result<ledger::Value> found = co_await ledger.exchange(change);
    if (!found) co_return found.error();
    if (*found == change.expected) co_return Status{};
  }
}

}  // namespace

// It becomes part of a group's name, which every broker must take.
Status check_name(std::string_view name) {
  constexpr std::size_t kLongest = 64;
  std::string undotted(name);
  std::ranges::replace(undotted, '.', '-');
  if (name.size() <= kLongest && state::is_plain_name(undotted)) return {};
  return Error::invalid(
      "Subscription must be 1 to 64 letters, digits, dots, dashes and underscores");
}

Task<Result<std::vector<std::string>>> read_names(ledger::Ledger& ledger, std::string key) {
  const Result<std::string> list = co_await read_record(ledger, std::move(key));
  if (!list) co_return list.error();
  const std::vector<std::string_view> names = split_list(*list);
  co_return std::vector<std::string>(names.begin(), names.end());
}

Task<Status> add_name(ledger::Ledger& ledger, std::string key, std::string name) {
  const auto add = [name = std::move(name)](const std::string& list) -> Result<std::string> {
    const std::vector<std::string_view> names = split_list(list);
    if (std::ranges::count(names, name) > 0) return list;
    if (names.size() < kMostSubscriptions) return list + name + ',';
    return Error::invalid(
        fmt::format("Subscription cannot be created: there are {} already", kMostSubscriptions));
  };
  return edit_record(ledger, std::move(key), add);
}

Task<Result<std::string>> read_filter(ledger::Ledger& ledger, std::string key) {
  return read_record(ledger, std::move(key));
}

Task<Status> write_filter(ledger::Ledger& ledger, std::string key, std::string filter) {
  return edit_record(ledger, std::move(key),
                     [filter = std::move(filter)](const std::string&) { return filter; });
}

}  // namespace pillion::pull
