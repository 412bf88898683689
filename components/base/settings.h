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
  // False in a check that cannot get the secret. The key then counts as set, reads as its fallback,
  // and nothing is said that its value might prove wrong.
  bool at_hand = true;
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

  // Where `key` stands; if it is not set, where the component does.
  const std::string& origin_of(std::string_view key);

  // Warns that `key`, if it is set, has no effect, because `reason`.
  void ignore(std::string_view key, std::string_view reason);
  // Warns that the value of `key`, or its default, can lose messages, or lays them open to others.
  // `remedy` goes on from "to mend it, ". With no key the risk comes with the component's type,
  // which is no surprise, and is logged as information.
  void warn_of_loss(std::string_view key, std::string_view how, std::string_view remedy);
  void warn_of_exposure(std::string_view key, std::string_view how, std::string_view remedy);
  // Records a failure of the caller's own finding: "<origin>: <key> <problem>". It may be dropped:
  // see Setting::at_hand. Those of further keys are logged for debugging, as remarks.
  void refuse(std::string_view key, std::string_view problem);

  // The first failure so far.
  [[nodiscard]] const Status& status() const { return status_; }

  // Looks at the keys that nobody asked for: an unknown "pillion." key is a failure, any other
  // gets a warning. Returns the first failure.
  Status finish();

 private:
  const Setting* find(std::string_view key);
  [[nodiscard]] bool is_unsure(std::string_view words) const;
  [[nodiscard]] bool is_refused(std::string_view key) const;
  void fail(std::string_view key, std::string_view problem);
  std::string describe_risk(std::string_view key, std::string_view risk, std::string_view how,
                            std::string_view remedy);
  [[nodiscard]] bool asked_for(std::string_view key) const;

  Settings settings_;
  std::string origin_;
  std::vector<std::string> asked_;
  std::vector<std::string> refused_;
  Status status_;
};

}  // namespace pillion
