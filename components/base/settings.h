#pragma once

#include <cstdint>
#include <limits>
#include <string>
#include <string_view>
#include <vector>

#include "components/base/duration.h"
#include "components/base/result.h"

namespace pillion {

// One item of a component's metadata, with its secret and placeholders filled in.
struct Setting {
  std::string key;
  std::string value;
  std::string origin;  // "file:line"
};

using Settings = std::vector<Setting>;

// Reads settings by key and type. Keys ignore case, the last of a repeated key wins, and an empty
// value counts as absent. A bad value gives the fallback and is remembered, so read everything
// and then ask finish(). Any value may be a secret, so no message quotes one.
class SettingsReader {
 public:
  // `origin` says where the component stands, as in `file:line: component "x"`.
  SettingsReader(Settings settings, std::string origin);

  bool has(std::string_view key);
  std::string text(std::string_view key, std::string_view fallback = {});
  std::string required_text(std::string_view key);
  bool boolean(std::string_view key, bool fallback);
  std::int64_t integer(std::string_view key, std::int64_t fallback, std::int64_t least = 0,
                       std::int64_t most = std::numeric_limits<std::int32_t>::max());
  // A bare integer counts in units of `bare`.
  Duration duration(std::string_view key, Duration fallback, Duration bare, Duration least = 0s);

  // Warns that `key`, if it is set, has no effect, because `reason`.
  void ignore(std::string_view key, std::string_view reason);
  // Records a failure of the caller's own finding: "<origin>: <key> <problem>".
  void refuse(std::string_view key, std::string_view problem);

  // The first failure so far.
  [[nodiscard]] const Status& status() const { return status_; }

  // Looks at the keys that nobody asked for: an unknown "pillion." key is a failure, any other
  // gets a warning. Returns the first failure.
  Status finish();

 private:
  const Setting* find(std::string_view key);
  [[nodiscard]] bool asked_for(std::string_view key) const;

  Settings settings_;
  std::string origin_;
  std::vector<std::string> asked_;
  Status status_;
};

}  // namespace pillion
