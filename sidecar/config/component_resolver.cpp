#include "sidecar/config/component_resolver.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <memory>
#include <utility>

#include "components/base/random.h"
#include "components/base/text.h"
#include "components/secrets/env_store.h"
#include "components/secrets/file_store.h"
#include "sidecar/config/text_file.h"

namespace pillion::config {
namespace {

using OpenStore = Result<std::unique_ptr<secrets::Store>>;
using Topics = TopicScopes::Topics;

constexpr std::string_view kEnvStore = "secretstores.local.env";
constexpr std::string_view kFileStore = "secretstores.local.file";

bool is_ours(const ComponentSpec& spec) { return spec.is_pubsub() || is_supported_store(spec); }

// Replaces each `placeholder` with what `make` gives; false if there was none.
template <class Make>
bool substitute(std::string& text, std::string_view placeholder, Make make) {
  std::string filled;
  std::size_t done = 0;
  for (std::size_t at = 0; (at = text.find(placeholder, done)) != std::string::npos;) {
    filled.append(text, done, at - done).append(make());
    done = at + placeholder.size();
  }
  text.replace(0, done, filled);
  return done > 0;
}

// Removes every spelling of `key`, and returns the last one's value without its spaces.
std::string take_scope(ComponentSpec& spec, std::string_view key) {
  std::string value = SettingsReader(spec.settings, {}).text(key);
  std::erase(value, ' ');
  std::erase_if(spec.settings, [&](const Setting& s) { return equal_ignoring_case(s.key, key); });
  spec.stable_values.erase(to_lower(key));
  return value;
}

Topics topics_in(std::string_view list) {
  Topics topics;
  for (const std::string_view topic : split_list(list)) topics.emplace(topic);
  return topics;
}

// What a list like "app1=a,b;app2=" grants to `app_id`.
std::optional<Topics> grant_in(std::string_view list, const std::string& app_id) {
  std::optional<Topics> grant;
  for (const std::string_view entry : split_list(list, ';')) {
    if (!entry.starts_with(app_id + '=')) continue;
    if (!grant) grant.emplace();
    grant->merge(topics_in(entry.substr(app_id.size() + 1)));
  }
  return grant;
}

void settle_pubsub(ComponentSpec& spec, const std::string& app_id) {
  spec.scopes = {.allowed = topics_in(take_scope(spec, "allowedTopics")),
                 .protected_topics = topics_in(take_scope(spec, "protectedTopics")),
                 .publishing = grant_in(take_scope(spec, "publishingScopes"), app_id),
                 .subscription = grant_in(take_scope(spec, "subscriptionScopes"), app_id)};
  SettingsReader reader(spec.settings, {});
  spec.consumer_id = reader.text("consumerID", app_id);
  if (!reader.has("consumerID")) {
    spec.settings.push_back({"consumerID", app_id, spec.origin});
    spec.stable_values["consumerid"] = app_id;
  }
}

Status check_version(const ComponentSpec& spec) {
  const std::string version = to_lower(spec.version);
  if (!is_ours(spec) || version.empty() || version == "v0" || version == "v1") return {};
  return Error::invalid(fmt::format("{}: {} has no version \"{}\" (did you mean \"v1\"?)",
                                    spec.describe(), spec.type, spec.version));
}

class Resolver {
 public:
  Resolver(const std::string& app_id, const Environment& environment)
      : app_id_(app_id), environment_(environment) {}

  void resolve(ComponentDraft& draft) {
    ComponentSpec& spec = draft.spec;
    const Status status = fill_settings(draft);
    if (spec.is_secret_store()) {
      OpenStore store = status || !is_supported_store(spec) ? open(spec) : status.error();
      if (!store) spec.problem = store.error();
      stores_.emplace(spec.name, std::move(store));
    } else if (!status) {
      spec.problem = status.error();
    } else if (spec.is_pubsub()) {
      settle_pubsub(spec, app_id_);
    }
    if (spec.problem) {
      spec.settings.clear();
      spec.stable_values.clear();
    }
  }

 private:
  Status fill_settings(ComponentDraft& draft) const {
    if (Status status = check_version(draft.spec); !status) return status;
    for (const ComponentDraft::Item& item : draft.items) {
      Result<std::string> value = look_up(item, draft.secret_store);
      const Status status =
          value ? add(draft.spec, item.setting, std::move(*value)) : value.error();
      if (!status) {
        return status.error().in(fmt::format("{}: {} of component \"{}\"", item.setting.origin,
                                             item.setting.key, draft.spec.name));
      }
    }
    return {};
  }

  Status add(ComponentSpec& spec, const Setting& setting, std::string value) const {
    const std::string& space = environment_.namespace_name;
    const std::string& pod = environment_.pod_name;
    if (substitute(value, "{podName}", [&] { return pod; }) && pod.empty()) {
      return Error::invalid("{podName} needs the variable POD_NAME, which is not set");
    }
    if (substitute(value, "{namespace}", [&] { return space + '.' + app_id_; }))
      spec.topic_prefix = space;
    substitute(value, "{appID}", [&] { return app_id_; });
    spec.stable_values[to_lower(setting.key)] = value;
    substitute(value, "{uuid}", random_uuid);
    spec.settings.push_back({setting.key, std::move(value), setting.origin});
    return {};
  }

  [[nodiscard]] Result<std::string> look_up(const ComponentDraft::Item& item,
                                            const std::string& store) const {
    if (!item.variable.empty()) return variable(item.variable);
    if (!item.secret.empty()) return secret(item, store);
    return item.setting.value;
  }

  [[nodiscard]] Result<std::string> variable(const std::string& name) const {
    const std::string keys = environment_.get("DAPR_ENV_KEYS");
    const auto is_it = [&](std::string_view key) { return equal_ignoring_case(key, name); };
    if (!keys.empty() && std::ranges::none_of(split_list(keys, ' '), is_it)) {
      return Error::invalid(fmt::format("the variable {} is not listed in DAPR_ENV_KEYS", name));
    }
    return secrets::read_variable(environment_.variables, name);
  }

  [[nodiscard]] Result<std::string> secret(const ComponentDraft::Item& item,
                                           const std::string& store) const {
    if (store.empty()) {
      return Error::invalid(fmt::format(
          "secret \"{}\" needs a store: add auth: {{secretStore: NAME}} beside spec", item.secret));
    }
    const std::string context =
        fmt::format(R"(cannot get "{}" from secret store "{}")", item.secret, store);
    const auto found = stores_.find(store);
    if (found == stores_.end()) {
      std::vector<std::string_view> names;
      names.reserve(stores_.size());
      for (const auto& [name, unused] : stores_) names.push_back(name);
      return Error::invalid("no such store is loaded" + did_you_mean(store, names)).in(context);
    }
    if (!found->second) return found->second.error().in(context);
    Result<std::string> value = (*found->second)->get(item.secret, item.secret_key);
    return value ? value : value.error().in(context);
  }

  [[nodiscard]] OpenStore open(const ComponentSpec& spec) const {
    SettingsReader reader(spec.settings, spec.describe());
    if (spec.type == kEnvStore) {
      return {std::make_unique<secrets::EnvStore>(environment_.variables, reader.text("prefix"))};
    }
    if (spec.type != kFileStore) {
      return Error::invalid(fmt::format("{}: {} is not supported; use {} or {}", spec.describe(),
                                        spec.type, kFileStore, kEnvStore));
    }
    secrets::SecretsFile file{.path = reader.required_text("secretsFile")};
    file.separator = reader.text("nestedSeparator", file.separator);
    file.multi_valued = reader.boolean("multiValued", false);
    if (!reader.status()) return reader.status().error();
    Result<std::string> json = read_text_file(file.path, "its secretsFile");
    if (!json) return json.error().in(spec.describe());
    file.json = std::move(*json);
    return secrets::open_file_store(std::move(file));
  }

  const std::string& app_id_;
  const Environment& environment_;
  std::map<std::string, OpenStore> stores_;
};

// Stores come first, each after the store that holds its own secrets.
std::vector<ComponentDraft*> in_dependency_order(std::vector<ComponentDraft>& drafts) {
  std::map<std::string_view, ComponentDraft*> waiting;
  for (ComponentDraft& draft : drafts) {
    if (draft.spec.is_secret_store()) waiting[draft.spec.name] = &draft;
  }
  std::vector<ComponentDraft*> order;
  while (!waiting.empty()) {
    std::vector<ComponentDraft*> chain;
    for (auto link = waiting.begin(); link != waiting.end();) {
      chain.push_back(link->second);
      waiting.erase(link);
      link = waiting.find(chain.back()->secret_store);
    }
    order.insert(order.end(), chain.rbegin(), chain.rend());
  }
  for (ComponentDraft& draft : drafts) {
    if (!draft.spec.is_secret_store()) order.push_back(&draft);
  }
  return order;
}

}  // namespace

bool is_supported_store(const ComponentSpec& spec) {
  return spec.type == kEnvStore || spec.type == kFileStore;
}

Result<std::vector<ComponentSpec>> resolve_components(std::vector<ComponentDraft> drafts,
                                                      const std::string& app_id,
                                                      const Environment& environment) {
  Resolver resolver(app_id, environment);
  for (ComponentDraft* draft : in_dependency_order(drafts)) {
    resolver.resolve(*draft);
    const ComponentSpec& spec = draft->spec;
    if (spec.problem && is_ours(spec) && !spec.ignore_errors) return *spec.problem;
  }
  std::vector<ComponentSpec> specs;
  specs.reserve(drafts.size());
  for (ComponentDraft& draft : drafts) specs.push_back(std::move(draft.spec));
  return specs;
}

}  // namespace pillion::config
