#include "sidecar/api/metadata.h"

#include "cloudevents/json_writer.h"
#include "cloudevents/utf8.h"
#include "sidecar/config/version.h"
#include "sidecar/proto/metadata.pb.h"

namespace pillion::api {
namespace {

using Description = dapr::proto::runtime::v1::GetMetadataResponse;
using Source = config::SubscriptionSpec::Source;

void copy_pairs(const Metadata& pairs, google::protobuf::Map<std::string, std::string>& out) {
  for (const auto& [key, value] : pairs) out[to_utf8(key)] = to_utf8(value);
}

void add_component(const config::ComponentSpec& spec, const publish::Pubsub* pubsub,
                   Description& out) {
  Description::Component& component = *out.add_registered_components();
  component.set_name(spec.name);
  component.set_type(spec.type);
  component.set_version(spec.version);
  if (pubsub == nullptr) return;
  for (const auto& name : pubsub->capabilities().advertised) component.add_capabilities(name);
}

void add_subscription(const config::SubscriptionSpec& spec, Description& out) {
  using Subscription = Description::Subscription;
  Subscription& subscription = *out.add_subscriptions();
  subscription.set_pubsub_name(to_utf8(spec.pubsub));
  subscription.set_topic(to_utf8(spec.topic));
  subscription.set_dead_letter_topic(to_utf8(spec.dead_letter_topic));
  copy_pairs(spec.metadata, *subscription.mutable_metadata());
  for (const config::SubscriptionSpec::Rule& written : spec.rules) {
    Description::Rule& rule = *subscription.mutable_rules()->add_rules();
    rule.set_match(to_utf8(written.match));
    rule.set_path(to_utf8(written.path));
  }
  subscription.set_type(Subscription::DECLARATIVE);
  if (spec.source == Source::kProgrammatic) subscription.set_type(Subscription::PROGRAMMATIC);
  if (spec.source == Source::kStreaming) subscription.set_type(Subscription::STREAMING);
}

void describe_app(const config::Flags& flags, Description::AppConnection& app) {
  app.set_port(flags.app_port.value_or(0));
  app.set_protocol(std::string(config::name_of(flags.app_protocol)));
  app.set_channel_address(flags.app_address);
  app.set_max_concurrency(static_cast<int>(flags.app_max_concurrency.value_or(0)));
  if (const auto& check = flags.app_health_check) {
    Description::Health& health = *app.mutable_health();
    if (!app.protocol().starts_with("grpc")) health.set_health_check_path(check->path);
    health.set_health_probe_interval(format_duration(check->interval));
    health.set_health_probe_timeout(format_duration(check->timeout));
    health.set_health_threshold(check->threshold);
  }
}

Description describe(const Backend& backend) {
  Description out;
  out.set_id(backend.flags.app_id);
  out.set_runtime_version(std::string(config::kDaprVersion));
  for (const auto& name : backend.configuration.enabled_features()) out.add_enabled_features(name);
  for (const config::ComponentSpec& spec : backend.resources.components) {
    if (spec.is_secret_store() && !spec.problem) add_component(spec, nullptr, out);
  }
  for (const auto& [name, pubsub] : backend.pubsubs) {
    if (pubsub->is_open()) add_component(pubsub->spec(), pubsub.get(), out);
  }
  auto& extended = *out.mutable_extended_metadata();
  copy_pairs(backend.extended, extended);
  extended["daprRuntimeVersion"] = config::kDaprVersion;
  extended["pillionVersion"] = config::pillion_version();
  for (const auto& entry : backend.subscriptions.list()) {
    // Callers take a listed subscription to be live, unless it is dormant for a reason.
    if (!entry.running || !entry.running->starting()) add_subscription(entry.spec, out);
  }
  describe_app(backend.flags, *out.mutable_app_connection_properties());
  out.mutable_actor_runtime()->set_runtime_status(Description::ActorRuntime::DISABLED);
  out.mutable_actor_runtime()->set_placement("placement: disconnected");
  for (const auto& name : backend.resources.resiliency.names())
    out.add_resiliencies()->set_name(name);
  return out;
}

// daprd's JSON is not protobuf's own: it has other names, and leaves out what is empty.
class JsonForm {
 public:
  explicit JsonForm(std::string& out) : writer_(out) {}

  void write(const Description& all) {
    writer_.begin_object().member("id", all.id()).member("runtimeVersion", all.runtime_version());
    list("enabledFeatures", all.enabled_features());
    list("components", all.registered_components());
    writer_.name("extended").object(all.extended_metadata());
    list("subscriptions", all.subscriptions());
    writer_.name("appConnectionProperties");
    write(all.app_connection_properties());
    writer_.name("actorRuntime").begin_object().member("runtimeStatus", "DISABLED");
    writer_.name("hostReady").boolean(false);
    writer_.member("placement", all.actor_runtime().placement()).end_object();
    list("resiliencies", all.resiliencies());
    writer_.end_object();
  }

 private:
  template <class Items>
  void list(std::string_view name, const Items& items) {
    if (items.empty()) return;
    writer_.name(name).begin_array();
    for (const auto& item : items) write(item);
    writer_.end_array();
  }

  void number(std::string_view name, int value) {
    if (value != 0) writer_.name(name).integer(value);
  }

  void write(const std::string& text) { writer_.string(text); }

  void write(const Description::Resiliency& resiliency) {
    writer_.begin_object().member("name", resiliency.name()).end_object();
  }

  void write(const Description::Component& component) {
    writer_.begin_object().member("name", component.name()).member("type", component.type());
    writer_.member_unless_empty("version", component.version());
    list("capabilities", component.capabilities());
    writer_.end_object();
  }

  void write(const Description::Rule& rule) {
    writer_.begin_object().member_unless_empty("match", rule.match());
    writer_.member_unless_empty("path", rule.path()).end_object();
  }

  void write(const Description::Subscription& subscription) {
    writer_.begin_object().member("pubsubname", subscription.pubsub_name());
    writer_.member("topic", subscription.topic());
    if (!subscription.metadata().empty()) writer_.name("metadata").object(subscription.metadata());
    list("rules", subscription.rules().rules());
    writer_.member("deadLetterTopic", subscription.dead_letter_topic());
    writer_.member("type", Description::Subscription::Type_Name(subscription.type())).end_object();
  }

  void write(const Description::AppConnection& app) {
    writer_.begin_object();
    number("port", app.port());
    writer_.member("protocol", app.protocol()).member("channelAddress", app.channel_address());
    number("maxConcurrency", app.max_concurrency());
    if (app.has_health()) {
      const Description::Health& health = app.health();
      writer_.name("health").begin_object();
      writer_.member_unless_empty("healthCheckPath", health.health_check_path())
          .member("healthProbeInterval", health.health_probe_interval())
          .member("healthProbeTimeout", health.health_probe_timeout());
      number("healthThreshold", health.health_threshold());
      writer_.end_object();
    }
    writer_.end_object();
  }

  json::Writer writer_;
};

}  // namespace

std::string metadata_as_json(const Backend& backend) {
  std::string text;
  JsonForm(text).write(describe(backend));
  return text;
}

std::string metadata_as_protobuf(const Backend& backend) {
  return describe(backend).SerializeAsString();
}

}  // namespace pillion::api
