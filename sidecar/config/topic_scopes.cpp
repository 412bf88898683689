#include "sidecar/config/topic_scopes.h"

namespace pillion::config {
namespace {

bool permits(const TopicScopes& scopes, const std::optional<TopicScopes::Topics>& grant,
             std::string_view topic) {
  if (!scopes.allowed.empty() && !scopes.allowed.contains(topic)) return false;
  return grant ? grant->contains(topic) : !scopes.protected_topics.contains(topic);
}

}  // namespace

bool TopicScopes::may_publish(std::string_view topic) const {
  return permits(*this, publishing, topic);
}

bool TopicScopes::may_subscribe(std::string_view topic) const {
  return permits(*this, subscription, topic);
}

}  // namespace pillion::config
