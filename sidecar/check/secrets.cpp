#include "sidecar/check/secrets.h"

#include <algorithm>
#include <filesystem>

#include "components/base/text.h"
#include "sidecar/config/component_resolver.h"

namespace pillion::check {
namespace {

using config::ComponentDraft;
using config::ComponentSpec;
using Drafts = std::vector<ComponentDraft>;

// Null unless it is a file store whose file this machine lacks.
const Setting* absent_file(const ComponentDraft& store) {
  if (store.spec.type != "secretstores.local.file") return nullptr;
  const auto path = std::ranges::find_if(store.items, [](const ComponentDraft::Item& item) {
    return equal_ignoring_case(item.setting.key, "secretsFile");
  });
  std::error_code error;
  const bool absent =
      path != store.items.end() && !std::filesystem::exists(path->setting.value, error);
  return absent ? &path->setting : nullptr;
}

// Whether the store may have other secrets where the sidecar runs than it has here.
bool differs_elsewhere(const std::string& name, const Drafts& stores) {
  const auto store =
      std::ranges::find(stores, name, [](const ComponentDraft& draft) { return draft.spec.name; });
  if (store == stores.end()) return name.empty() || name == "kubernetes";
  return store->spec.type == "secretstores.local.env" || absent_file(*store) != nullptr;
}

class Lookup {
 public:
  Lookup(const Drafts& drafts, const std::string& app_id, const config::Environment& environment)
      : app_id_(app_id), environment_(environment) {
    std::ranges::copy_if(drafts, std::back_inserter(stores_),
                         [](const ComponentDraft& draft) { return draft.spec.is_secret_store(); });
  }

  [[nodiscard]] std::vector<ComponentSpec> resolve(Drafts drafts) const {
    for (ComponentDraft& draft : drafts) draft.spec.ignore_errors = true;  // so that it cannot fail
    return *config::resolve_components(std::move(drafts), app_id_, environment_);
  }

  // Takes the items that are not at hand out of `draft`.
  Settings take_absent(ComponentDraft& draft) const {
    if (const Setting* file = absent_file(draft)) return {{file->key, {}, file->origin, false}};
    Settings absent;
    std::erase_if(draft.items, [&](const ComponentDraft::Item& item) {
      if (!is_absent(item, draft.secret_store)) return false;
      absent.push_back({item.setting.key, {}, item.setting.origin, false});
      return true;
    });
    return absent;
  }

 private:
  [[nodiscard]] bool is_absent(const ComponentDraft::Item& item, const std::string& store) const {
    const bool may_be =
        !item.variable.empty() || (!item.secret.empty() && differs_elsewhere(store, stores_));
    if (!may_be) return false;
    Drafts probe = stores_;
    probe.push_back({.secret_store = store, .items = {item}});
    return resolve(std::move(probe)).back().problem.has_value();
  }

  const std::string& app_id_;
  const config::Environment& environment_;
  Drafts stores_;
};

}  // namespace

std::vector<ComponentSpec> resolve_what_is_at_hand(Drafts drafts, const std::string& app_id,
                                                   config::Environment environment) {
  if (environment.pod_name.empty()) environment.pod_name = "pod";
  const Lookup lookup(drafts, app_id, environment);
  std::vector<Settings> absent(drafts.size());
  for (std::size_t i = 0; i < drafts.size(); ++i) absent[i] = lookup.take_absent(drafts[i]);

  std::vector<ComponentSpec> specs = lookup.resolve(drafts);
  for (std::size_t i = 0; i < specs.size(); ++i) {
    specs[i].ignore_errors = drafts[i].spec.ignore_errors;
    if (absent_file(drafts[i]) != nullptr) specs[i].problem.reset();
    specs[i].settings.insert(specs[i].settings.end(), absent[i].begin(), absent[i].end());
  }
  return specs;
}

}  // namespace pillion::check
