#include "sidecar/config/resources.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <map>
#include <set>
#include <tuple>

#include "components/base/text.h"
#include "sidecar/config/cluster.h"
#include "sidecar/config/component_resolver.h"
#include "sidecar/config/doubts.h"
#include "sidecar/config/resiliency_reader.h"
#include "sidecar/config/subscription_reader.h"
#include "sidecar/config/survey.h"
#include "sidecar/config/text_file.h"
#include "sidecar/config/yaml_parser.h"

namespace pillion::config {
namespace {

namespace fs = std::filesystem;

constexpr auto kKinds =
    std::to_array<std::string_view>({"Component", "Subscription", "Resiliency"});
constexpr auto kVersions =
    std::to_array<std::string_view>({"dapr.io/v1alpha1", "dapr.io/v2alpha1"});

bool is_dapr(const Node& document) {
  const Node* version = document.find("apiVersion");
  return version != nullptr && version->text.find("dapr.io/") != std::string::npos;
}

// Whether it is a resource that we read. A folder may hold any other YAML, so only what looks like
// a slip is remarked on.
bool is_wanted(const Field& document) {
  if (!document.is_map() || (!document["kind"] && !document["apiVersion"])) {
    document.warn("is skipped: it has no kind and apiVersion");
    return false;
  }
  const std::string kind = document["kind"].text();
  const std::string version = document["apiVersion"].text();
  const bool known = std::ranges::find(kKinds, kind) != kKinds.end();
  if (!known && !(kind.empty() && version.starts_with("dapr.io/"))) {
    const std::string hint = did_you_mean(kind, kKinds);
    const bool ascii = std::ranges::all_of(kind, [](unsigned char c) { return c < 0x80; });
    if (!hint.empty() || !ascii) {
      document["kind"].warn(
          fmt::format("\"{}\" is unknown, so the resource is skipped{}", kind, hint));
    }
    return false;
  }
  document.expect({"apiVersion", "kind", "metadata", "spec", "scopes", "auth", "status"});
  if (document["kind"].required_text().empty() || document["apiVersion"].required_text().empty()) {
    return false;
  }
  const auto versions = std::span(kVersions).first(kind == "Subscription" ? 2 : 1);
  if (std::ranges::find(versions, version) != versions.end()) return true;
  const std::string hint = did_you_mean(version, versions);
  document["apiVersion"].warn(
      fmt::format("\"{}\" is unknown, so this {} is skipped{}", version, kind,
                  hint.empty() ? fmt::format(": use {}", versions.back()) : hint));
  return false;
}

// As daprd names a component in its logs.
std::string log_name(const ComponentSpec& spec) {
  return fmt::format("{} ({}{}{})", spec.name, spec.type, spec.version.empty() ? "" : "/",
                     spec.version);
}

// Gathers the documents of any source, and then makes Resources of them.
class Collector {
 public:
  Collector(const Flags& flags, const Environment& environment, const Configuration& configuration)
      : app_id_(flags.app_id),
        in_cluster_(flags.control_plane.has_value()),
        environment_(environment),
        denied_(configuration.denied_components) {}

  Status add_file(const std::string& path) {
    std::error_code error;
    const fs::file_type type = fs::status(path, error).type();
    if (type == fs::file_type::directory) return {};
    if (type == fs::file_type::not_found) {  // as editors' locks are
      resources_.warnings.push_back(path + " is skipped: it is a link to nothing");
      return {};
    }
    const Result<std::string> text = read_text_file(path);
    if (!text) return text.error();
    const Result<std::vector<Node>> documents = parse_yaml(*text, path);
    if (!documents) return documents.error();
    for (const Node& document : *documents) {
      if (Status status = add(document); !status) return status;
    }
    return {};
  }

  Status add(const Node& root) {
    Findings findings;
    const Field document(root, findings);
    if (is_dapr(root)) note_doubts(root, findings);
    // That is how kubectl prints resources.
    if (const Node* items = root.find("items");
        items != nullptr && std::ranges::any_of(items->children, is_dapr)) {
      document["items"].warn("are skipped: make each a document, with --- between them");
    }
    if (is_wanted(document)) read(document);
    return findings.report(resources_.warnings);
  }

  Result<Resources> finish() && {
    if (!duplicates_.empty()) {
      // The first lines are daprd's, word for word, since tools look for them.
      return Error::invalid(fmt::format("failed to load components: {}rename one of each pair:{}",
                                        duplicates_, duplicate_origins_));
    }
    if (in_cluster_) skip_brokers_of_other_apps();
    Result<std::vector<ComponentSpec>> components =
        resolve_components(std::move(drafts_), app_id_, environment_);
    if (!components) return components.error();
    resources_.components = std::move(*components);
    Result<Resiliency> resiliency = resiliency_.finish();
    if (!resiliency) return resiliency.error();
    resources_.resiliency = std::move(*resiliency);
    return std::move(resources_);
  }

  Survey survey(std::span<const Node* const> documents) && {
    for (const Node* document : documents) {
      if (const Status status = add(*document); !status) faults_.push_back(status.error().message);
    }
    std::erase_if(drafts_, [](const ComponentDraft& draft) {
      return draft.spec.name.empty() || draft.spec.type.empty();
    });
    std::erase_if(resources_.subscriptions, [](const SubscriptionSpec& spec) {
      return spec.pubsub.empty() || spec.topic.empty();
    });
    Result<Resiliency> resiliency = resiliency_.finish();
    if (!resiliency) faults_.push_back(resiliency.error().message);
    resources_.resiliency =
        resiliency ? std::move(*resiliency) : Resiliency(resiliency_.names(), {}, {});
    return {std::move(resources_), std::move(drafts_), std::move(faults_)};
  }

 private:
  struct Definition {
    std::string log_name;
    std::string origin;
  };

  void read(const Field& document) {
    document["metadata"].expect({"name", "namespace", "labels", "annotations", "creationTimestamp",
                                 "finalizers", "generation", "managedFields", "ownerReferences",
                                 "resourceVersion", "uid"});
    const std::string kind = document["kind"].text();
    const std::vector<std::string> scopes = document["scopes"].texts();
    const bool in_scope = scopes.empty() || std::ranges::find(scopes, app_id_) != scopes.end();
    if (kind == "Component") {
      add_component(document, in_scope);
    } else if (kind == "Subscription" && in_scope) {
      add_subscription(document);
    } else if (in_scope) {
      resiliency_.add(document, resources_.warnings);
    }
  }

  void add_component(const Field& document, bool in_scope) {
    const std::string ours = environment_.get("NAMESPACE");
    const std::string theirs = document["metadata"]["namespace"].text();
    if (!ours.empty() && !theirs.empty() && ours != theirs) return;

    Findings of_another_app;
    ComponentDraft draft = read_component(in_scope ? document : document.noting_in(of_another_app));
    const ComponentSpec& spec = draft.spec;
    if (const auto first = definitions_.find(spec.name); first != definitions_.end()) {
      duplicates_ += fmt::format("duplicate definition of Component name {} with existing {}\n",
                                 log_name(spec), first->second.log_name);
      duplicate_origins_ += fmt::format(" ({}, {})", first->second.origin, spec.origin);
      if (!spec.name.empty()) {
        faults_.push_back(fmt::format("{} has the name of the one at {}: rename one of them",
                                      spec.describe(), first->second.origin));
      }
      return;
    }
    if (!in_scope) return;
    definitions_[spec.name] = {log_name(spec), spec.origin};
    if (document["scopes"].items().empty()) unscoped_.insert(spec.name);
    if (in_cluster_) take_kubernetes_secrets(document, draft);
    if (is_denied(spec)) {
      resources_.warnings.push_back(
          fmt::format("{} is skipped: the Configuration's components.deny lists {}",
                      spec.describe(), spec.type));
    } else {
      drafts_.push_back(std::move(draft));
    }
  }

  // A Component with no scopes reaches every pod of its namespace, so a broker that we lack must
  // not stop an app that shows no sign of using it. Having no other broker is such a sign.
  void skip_brokers_of_other_apps() {
    const auto can_run = [](const ComponentDraft& draft) {
      return draft.spec.is_pubsub() && !is_foreign_broker(draft.spec.type);
    };
    if (std::ranges::none_of(drafts_, can_run)) return;
    std::set<std::string> unclaimed = unscoped_;
    for (const SubscriptionSpec& subscription : resources_.subscriptions) {
      unclaimed.erase(subscription.pubsub);
    }
    std::erase_if(drafts_, [&](const ComponentDraft& draft) {
      const ComponentSpec& spec = draft.spec;
      if (!is_foreign_broker(spec.type) || !unclaimed.contains(spec.name)) return false;
      resources_.warnings.push_back(fmt::format(
          "{} is skipped: pillion has no {}, and neither its scopes nor a Subscription ties it to "
          "this app",
          spec.describe(), spec.type));
      return true;
    });
  }

  [[nodiscard]] bool is_denied(const ComponentSpec& spec) const {
    const std::string versioned =
        spec.type + '/' + (spec.version.empty() ? "v1" : to_lower(spec.version));
    return std::ranges::any_of(denied_, [&](const std::string& entry) {
      return entry == spec.type || entry == versioned;
    });
  }

  void add_subscription(const Field& document) {
    SubscriptionSpec added =
        read_subscription(document, document["apiVersion"].text() == kVersions[1]);
    std::vector<SubscriptionSpec>& all = resources_.subscriptions;
    if (const auto same = std::ranges::find(all, added.name, &SubscriptionSpec::name);
        same != all.end()) {
      document["metadata"]["name"].warn("is taken, so this subscription replaces the one at " +
                                        same->origin);
      all.erase(same);
    }
    all.push_back(std::move(added));
  }

  const std::string& app_id_;
  bool in_cluster_;
  const Environment& environment_;
  const std::vector<std::string>& denied_;
  Resources resources_;
  std::vector<ComponentDraft> drafts_;
  std::set<std::string> unscoped_;
  ResiliencyReader resiliency_;
  std::map<std::string, Definition> definitions_;
  std::string duplicates_;
  std::string duplicate_origins_;
  std::vector<std::string> faults_;  // for a survey
};

}  // namespace

Result<std::vector<std::string>> yaml_files_in(const std::string& folder) {
  std::vector<std::string> files;
  std::error_code error;
  for (fs::directory_iterator entry(folder, error); !error && entry != fs::directory_iterator();
       entry.increment(error)) {
    if (is_yaml_name(entry->path().native())) files.push_back(entry->path());
  }
  if (error) {
    return Error::invalid(
        fmt::format("cannot read the resource folder {}: {}", folder, error.message()));
  }
  std::ranges::sort(files);
  return files;
}

bool Resources::operator==(const Resources& other) const {
  return std::tie(components, subscriptions, resiliency) ==
         std::tie(other.components, other.subscriptions, other.resiliency);
}

Result<Resources> load_resources(const Flags& flags, const Environment& environment,
                                 const Configuration& configuration) {
  Collector collector(flags, environment, configuration);
  for (const std::string& folder : flags.resource_paths) {
    const Result<std::vector<std::string>> files = yaml_files_in(folder);
    if (!files) return files.error();
    for (const std::string& file : *files) {
      if (const Status status = collector.add_file(file); !status) return status.error();
    }
  }
  return std::move(collector).finish();
}

Result<Resources> read_resources(std::span<const Node* const> documents, const Flags& flags,
                                 const Environment& environment,
                                 const Configuration& configuration) {
  Collector collector(flags, environment, configuration);
  for (const Node* document : documents) {
    if (const Status status = collector.add(*document); !status) return status.error();
  }
  return std::move(collector).finish();
}

Survey survey_resources(std::span<const Node* const> documents, const Flags& flags,
                        const Environment& environment, const Configuration& configuration) {
  return Collector(flags, environment, configuration).survey(documents);
}

Result<ComponentSpec> make_component(std::string name, std::string type, Settings settings,
                                     const Flags& flags, const Environment& environment) {
  ComponentDraft draft{
      .spec = {
          .name = std::move(name), .type = std::move(type), .version = "v1", .origin = "built in"}};
  for (Setting& setting : settings) draft.items.push_back({std::move(setting)});
  Result<std::vector<ComponentSpec>> specs =
      resolve_components({std::move(draft)}, flags.app_id, environment);
  if (!specs) return specs.error();
  return std::move(specs->front());
}

}  // namespace pillion::config
