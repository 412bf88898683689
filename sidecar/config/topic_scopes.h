#pragma once

#include <optional>
#include <set>
#include <string>
#include <string_view>

namespace pillion::config {

// The topics of one component that this app may use. Ask before adding any prefix.
struct TopicScopes {
  using Topics = std::set<std::string, std::less<>>;

  Topics allowed;                      // if there are any, no app may use another
  Topics protected_topics;             // closed to an app unless it is granted them
  std::optional<Topics> publishing;    // this app's grant, if publishingScopes lists it
  std::optional<Topics> subscription;  // likewise for subscriptionScopes

  [[nodiscard]] bool may_publish(std::string_view topic) const;
  [[nodiscard]] bool may_subscribe(std::string_view topic) const;

  bool operator==(const TopicScopes&) const = default;
};

}  // namespace pillion::config
