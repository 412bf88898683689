#pragma once

#include <optional>
#include <string>
#include <vector>

#include "components/base/duration.h"
#include "components/base/metadata.h"
#include "components/base/result.h"
#include "components/base/settings.h"
#include "sidecar/config/topic_scopes.h"

namespace pillion::config {

// A Component resource as this app sees it.
struct ComponentSpec {
  std::string name;
  std::string type;     // in lower case, such as "pubsub.redis"
  std::string version;  // as written; may be empty
  std::string origin;   // "file:line"

  // With secrets, variables and placeholders filled in; a map or list is JSON text. A pub/sub
  // component always has "consumerID" here, and none of the four keys behind `scopes`.
  Settings settings;
  Duration init_timeout = 5s;
  bool ignore_errors = false;

  // Why it cannot be used, such as a missing secret; `settings` is then empty. Loading goes on
  // if the component has `ignore_errors`, or is neither a pub/sub nor a supported secret store, so
  // check this before opening one.
  std::optional<Error> problem;

  // For a pub/sub component.
  std::string consumer_id;
  std::string topic_prefix;  // goes before every topic on the broker, hidden from the app
  TopicScopes scopes;

  // The values before {uuid} was filled in, by lower-case key.
  Metadata stable_values;

  [[nodiscard]] bool is_pubsub() const { return type.starts_with("pubsub."); }
  [[nodiscard]] bool is_secret_store() const { return type.starts_with("secretstores."); }

  // `file:line: component "x"`, to open a message or to give to a SettingsReader.
  [[nodiscard]] std::string describe() const;

  // Whether a reload may keep it running: where it is written and what {uuid} gave do not count.
  bool operator==(const ComponentSpec& other) const;
};

}  // namespace pillion::config
