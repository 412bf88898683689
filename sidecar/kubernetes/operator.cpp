#include "sidecar/kubernetes/operator.h"

#include <unistd.h>

#include <algorithm>
#include <map>
#include <vector>

#include "components/async/scope.h"
#include "components/base/backoff.h"
#include "components/base/log.h"
#include "sidecar/config/configuration_reader.h"
#include "sidecar/kubernetes/manifest.h"
#include "sidecar/kubernetes/operator.pb.h"
#include "sidecar/kubernetes/sentry.h"

namespace pillion::kubernetes {
namespace {

// A watch that lasted this long did not fail for the reason that the one before it did.
constexpr Duration kSteady = 10s;

std::string path_of(std::string_view method) {
  return fmt::format("/dapr.proto.operator.v1.Operator/{}", method);
}

std::string namespace_request(const std::string& namespace_name) {
  wire::Namespace request;
  request.set_name(namespace_name);
  return request.SerializeAsString();
}

std::string selector_request(const std::string& namespace_name, const std::string& name) {
  wire::Selector request;
  request.set_namespace_name(namespace_name);
  request.set_name(name);
  return request.SerializeAsString();
}

// Our copy of the resources of one kind.
struct Mirror {
  std::string_view kind;
  std::string_view version = "dapr.io/v1alpha1";
  std::string_view list_method;
  std::string list_request;
  std::string only;  // if set, the one resource that concerns us, which must exist

  // By name, as the operator lists them in no fixed order.
  std::map<std::string, config::Node> documents;
  bool filled = false;
  std::string trouble;  // why it may be out of date

  Status replace(const std::string& message) {
    wire::Listing listing;
    if (!listing.ParseFromString(message)) return Error::invalid("it sent a malformed list");
    std::map<std::string, config::Node> listed;
    for (const std::string& json : listing.manifests()) {
      Result<Manifest> manifest = Manifest::parse(json, kind, version);
      if (!manifest) return manifest.error();
      listed[manifest->name] = std::move(manifest->document);
    }
    if (!only.empty() && !listed.contains(only)) return missing();
    documents = std::move(listed);
    filled = true;
    return {};
  }

  Status change(const std::string& message) {
    wire::Change event;
    if (!event.ParseFromString(message)) return Error::invalid("it sent a malformed change");
    Result<Manifest> manifest = Manifest::parse(event.manifest(), kind, version);
    if (!manifest) return manifest.error();
    if (!only.empty() && manifest->name != only) return {};
    switch (event.type()) {
      case wire::Change::CREATED:
      case wire::Change::UPDATED:
        documents[manifest->name] = std::move(manifest->document);
        return {};
      case wire::Change::DELETED:
        if (!only.empty()) return missing();  // to go on without it could drop an allow list
        documents.erase(manifest->name);
        return {};
      default:
        return Error::invalid("it sent a change of an unknown type");
    }
  }

  [[nodiscard]] Error missing() const {
    return Error::unavailable(fmt::format("it has no {} named {}", kind, only));
  }
};

std::vector<Mirror> make_mirrors(const std::string& space, const std::string& configuration) {
  std::vector<Mirror> mirrors(3);
  mirrors[0] = {.kind = "Component",
                .list_method = "ListComponents",
                .list_request = namespace_request(space)};
  mirrors[1] = {.kind = "Resiliency",
                .list_method = "ListResiliency",
                .list_request = namespace_request(space)};
  mirrors[2] = {.kind = "Subscription",
                .version = "dapr.io/v2alpha1",
                .list_method = "ListSubscriptionsV2",
                .list_request = selector_request(space, {})};
  if (!configuration.empty()) {
    mirrors.push_back({.kind = "Configuration",
                       .list_method = "GetConfiguration",
                       .list_request = selector_request(space, configuration),
                       .only = configuration});
  }
  return mirrors;
}

class OperatorSource final : public config::Source {
 public:
  OperatorSource(const config::Flags& flags, const config::Environment& environment,
                 Service service, Service sentry)
      : flags_(flags),
        environment_(environment),
        service_(std::move(service)),
        sentry_(std::move(sentry), flags.app_id, environment),
        mirrors_(make_mirrors(environment.namespace_name, flags.control_plane->configuration)) {}

  Task<> open() override {
    tasks_.spawn(sentry_.run());
    for (Mirror& mirror : mirrors_) tasks_.spawn(follow(mirror));
    while (!std::ranges::all_of(mirrors_, &Mirror::filled)) co_await changed();
  }

  [[nodiscard]] Result<config::Configuration> configuration() const override {
    const auto mirror = std::ranges::find(mirrors_, "Configuration", &Mirror::kind);
    if (mirror == mirrors_.end()) return config::read_configuration({}, environment_);
    return config::read_configuration(mirror->documents.at(mirror->only), environment_);
  }

  [[nodiscard]] Result<config::Resources> resources(
      const config::Configuration& configuration) const override {
    std::vector<const config::Node*> documents;
    for (const Mirror& mirror : mirrors_) {
      if (mirror.kind == "Configuration") continue;
      for (const auto& [name, document] : mirror.documents) documents.push_back(&document);
    }
    return config::read_resources(documents, flags_, environment_, configuration);
  }

  Task<> changed() override {
    while (!std::exchange(unread_, false)) co_await written_.wait();
  }

 private:
  // Each kind on its own, so that one which the operator cannot list holds up no other.
  Task<> follow(Mirror& mirror) {
    for (int failures = 1;; ++failures) {
      const TimePoint start = now();
      const Error error = co_await watch(mirror);
      report(mirror, error.message);
      if (now() - start > kSteady) failures = 1;
      co_await sleep_for(kReconnectBackoff.after(failures));
    }
  }

  // The stream starts before the list, and its changes wait until the list is in. So none falls
  // between the two, and no list overwrites a newer change.
  //
  // The list is repeated because the operator neither confirms that a stream has started nor tells
  // of a changed Secret, and because a connection can die without a sign.
  Task<Error> watch(Mirror& mirror) {
    const Result<std::shared_ptr<Channel>> channel = co_await connect();
    if (!channel) co_return channel.error();
    const std::string list_path = path_of(mirror.list_method);
    const std::string watch_path = path_of(fmt::format("{}Update", mirror.kind));
    const std::string request = namespace_request(environment_.namespace_name);
    const auto stream = co_await (*channel)->watch(watch_path, request);
    if (!stream) co_return stream.error();
    for (;;) {
      const Result<std::string> listing = co_await (*channel)->call(list_path, mirror.list_request);
      Status status = listing ? mirror.replace(*listing) : listing.error();
      if (!status) co_return status.error();
      report(mirror, {});
      announce();
      status = co_await take_changes(**stream, mirror, deadline_in(flags_.rescan_interval));
      if (!status) co_return status.error();
    }
  }

  Task<Status> take_changes(net::GrpcStream& stream, Mirror& mirror, TimePoint until) {
    // An older operator streams only some kinds, and the lists alone must do.
    while (stream.status().code != net::GrpcCode::kUnimplemented) {
      const net::GrpcStream::Read read = co_await stream.read(until);
      if (!read && read.error().kind == net::TransportError::Kind::kTimeout) break;
      if (!read) co_return Error::unavailable(read.error().message);
      if (*read) {
        if (const Status status = mirror.change(**read); !status) co_return status;
        announce();
      } else if (stream.status().code != net::GrpcCode::kUnimplemented) {
        co_return error_of(stream.status());
      }
    }
    co_await sleep_until(until);
    co_return Status{};
  }

  // The kinds share one connection. A renewal leaves it alone, and counts from the next one on.
  Task<Result<std::shared_ptr<Channel>>> connect() {
    const std::shared_ptr<const Identity> identity = co_await sentry_.identity();
    if (!channel_ || channel_->suspect() || identity != channel_identity_) {
      Result<std::shared_ptr<Channel>> made = Channel::make(service_, identity.get());
      if (!made) co_return made;
      channel_ = std::move(*made);
      channel_identity_ = identity;
    }
    co_return channel_;
  }

  void announce() {
    unread_ = true;
    written_.notify();
  }

  // Logs a cause once, however many kinds it troubles.
  void report(Mirror& mirror, const std::string& trouble) {
    if (mirror.trouble == trouble) return;
    const auto sharing = std::ranges::count(mirrors_, trouble, &Mirror::trouble);
    mirror.trouble = trouble;
    if (!trouble.empty() && sharing == 0) {
      log::warn("waiting for the operator at {}: {}", service_.address.text(), trouble);
    } else if (trouble.empty() && sharing + 1 == std::ssize(mirrors_)) {
      log::info("in step with the operator at {}", service_.address.text());
    }
  }

  const config::Flags& flags_;
  const config::Environment& environment_;
  Service service_;
  Sentry sentry_;
  std::vector<Mirror> mirrors_;
  std::shared_ptr<Channel> channel_;
  std::shared_ptr<const Identity> channel_identity_;
  bool unread_ = false;
  Signal written_;
  Scope tasks_;
};

Result<Service> locate(std::string_view name, const std::string& address,
                       const config::ControlPlane& plane, const std::string& anchors) {
  constexpr std::uint16_t kServicePort = 443;
  Result<Address> parsed = Address::parse(address, kServicePort);
  if (!parsed) return parsed.error();
  return Service{
      std::move(*parsed),
      fmt::format("spiffe://{}/ns/{}/{}", plane.trust_domain, plane.namespace_name, name), anchors};
}

}  // namespace

Result<std::unique_ptr<config::Source>> make_operator_source(
    const config::Flags& flags, const config::Environment& environment) {
  if (::geteuid() == 0 && environment.get("DAPR_UNSAFE_SKIP_CONTAINER_UID_GID_CHECK") != "true") {
    return Error::invalid(
        "--mode kubernetes does not run as root: give the container another user, or set "
        "DAPR_UNSAFE_SKIP_CONTAINER_UID_GID_CHECK=true");
  }
  const config::ControlPlane& plane = *flags.control_plane;
  const std::string anchors = environment.get("DAPR_TRUST_ANCHORS");
  if (const Result<SpiffeTls> usable = SpiffeTls::make(anchors, {}, nullptr); !usable) {
    return usable.error().in("DAPR_TRUST_ANCHORS");
  }
  Result<Service> service = locate("dapr-operator", plane.operator_address, plane, anchors);
  if (!service) return service.error().in("--control-plane-address");
  Result<Service> sentry = locate("dapr-sentry", plane.sentry_address, plane, anchors);
  if (!sentry) return sentry.error().in("--sentry-address");
  return {std::make_unique<OperatorSource>(flags, environment, std::move(*service),
                                           std::move(*sentry))};
}

}  // namespace pillion::kubernetes
