#include "sidecar/config/component_reader.h"

#include "components/base/text.h"

namespace pillion::config {
namespace {

// As in daprd, such an entry limits nobody, which is rarely what was meant.
void check_grants(const Setting& setting, const Field& field) {
  if (!equal_ignoring_case(setting.key, "publishingScopes") &&
      !equal_ignoring_case(setting.key, "subscriptionScopes")) {
    return;
  }
  for (const std::string_view entry : split_list(setting.value, ';')) {
    if (entry.find('=') != std::string_view::npos) continue;
    field.warn("for " + setting.key + " has an entry that is ignored: write app1=a,b;app2=c");
  }
}

ComponentDraft::Item read_item(const Field& field) {
  field.expect({"name", "value", "secretKeyRef", "envRef"});
  ComponentDraft::Item item;
  item.setting = {field["name"].required_text(), field["value"].value(), field.origin()};
  check_grants(item.setting, field["value"]);
  if (item.setting.value.empty()) item.variable = field["envRef"].text();
  if (const Field reference = field["secretKeyRef"]) {
    reference.expect({"name", "key"});
    item.secret = reference["name"].required_text();
    item.secret_key = reference["key"].text();
    if (item.secret_key.empty()) item.secret_key = item.secret;
  }
  return item;
}

Duration read_init_timeout(const Field& field, Duration fallback) {
  const std::string text = field.text();
  const std::optional<Duration> timeout = parse_duration(text);
  if (timeout && *timeout > 0s) return *timeout;
  if (!text.empty())
    field.warn("is no duration such as 30s, so it is " + format_duration(fallback));
  return fallback;
}

}  // namespace

ComponentDraft read_component(const Field& document) {
  const Field spec = document["spec"];
  spec.expect({"type", "version", "metadata", "initTimeout", "ignoreErrors"});
  document["auth"].expect({"secretStore"});

  ComponentDraft draft;
  draft.spec.name = document["metadata"]["name"].required_text();
  draft.spec.type = to_lower(spec["type"].required_text());
  draft.spec.version = spec["version"].text();
  draft.spec.origin = spec["type"].origin();
  draft.spec.init_timeout = read_init_timeout(spec["initTimeout"], draft.spec.init_timeout);
  draft.spec.ignore_errors = spec["ignoreErrors"].boolean(false);
  draft.secret_store = document["auth"]["secretStore"].text();
  for (const Field& item : spec["metadata"].items()) draft.items.push_back(read_item(item));
  return draft;
}

}  // namespace pillion::config
