#include "sidecar/config/cluster.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "cloudevents/base64.h"

namespace pillion::config {

void take_kubernetes_secrets(const Field& document, ComponentDraft& draft) {
  if (!draft.secret_store.empty() && draft.secret_store != "kubernetes") return;
  const std::vector<Field> written = document["spec"]["metadata"].items();
  for (std::size_t i = 0; i < draft.items.size(); ++i) {
    ComponentDraft::Item& item = draft.items[i];
    if (item.secret.empty() || !item.variable.empty()) continue;
    std::optional<std::string> value = base64::decode(item.setting.value);
    if (written[i]["value"] && value) {
      item.setting.value = std::move(*value);
    } else if (!draft.spec.problem) {
      draft.spec.problem = Error::invalid(
          fmt::format(R"({}: {} needs the key "{}", which the Kubernetes Secret "{}" lacks)",
                      draft.spec.describe(), item.setting.key, item.secret_key, item.secret));
    }
    item.secret.clear();
  }
}

bool is_foreign_broker(std::string_view type) {
  constexpr auto kTypes = std::to_array<std::string_view>(
      {"pubsub.aws.snssqs", "pubsub.snssqs", "pubsub.azure.eventhubs", "pubsub.azure.servicebus",
       "pubsub.azure.servicebus.queues", "pubsub.azure.servicebus.topics",
       "pubsub.azure.servicebusqueues", "pubsub.gcp.pubsub", "pubsub.kubemq", "pubsub.pulsar",
       "pubsub.rocketmq", "pubsub.solace.amqp"});
  return std::ranges::find(kTypes, type) != kTypes.end();
}

}  // namespace pillion::config
