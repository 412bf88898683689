#include "sidecar/kubernetes/manifest.h"

#include <fmt/core.h>

#include <algorithm>
#include <initializer_list>
#include <span>

#include "cloudevents/json.h"

namespace pillion::kubernetes {
namespace {

using config::Node;

// The items or members at `path`; none if it leads nowhere.
std::span<Node> children_at(Node& root, std::initializer_list<std::string_view> path) {
  std::span<Node> children = root.children;
  for (const std::string_view key : path) {
    const auto member = std::ranges::find(children, key, &Node::key);
    if (member == children.end()) return {};
    children = member->children;
  }
  return children;
}

void remove_member(Node& map, std::string_view key) {
  std::erase_if(map.children, [&](const Node& member) { return member.key == key; });
}

void put_member(Node& map, Node member) {
  remove_member(map, member.key);
  member.origin = map.origin;
  map.children.push_back(std::move(member));
}

Node text_member(std::string key, std::string_view text) {
  return {.type = Node::Type::kString, .text = std::string(text), .key = std::move(key)};
}

void remove_idle_references(Node& root) {
  // Go writes an empty reference where there was none.
  for (Node& item : children_at(root, {"spec", "metadata"})) {
    const Node* reference = item.find("secretKeyRef");
    const Node* name = reference != nullptr ? reference->find("name") : nullptr;
    if (name != nullptr && name->text.empty()) remove_member(item, "secretKeyRef");
  }
  // The operator has put these secrets into `value`, as plain text.
  for (Node& header : children_at(root, {"spec", "tracing", "otel", "headers"})) {
    remove_member(header, "secretKeyRef");
  }
}

}  // namespace

Result<Manifest> Manifest::parse(std::string_view json, std::string_view kind,
                                 std::string_view version) {
  const json::Parsed parsed = json::parse(json);
  const json::Value name = parsed.value.field("metadata").field("name");
  if (!name.is(json::Type::kString)) {
    return Error::invalid(
        fmt::format("it sent a {} that {}", kind, parsed ? "has no name" : "is not JSON"));
  }
  Result<Node> root = config::parse_json(json, fmt::format("{}/{}", kind, name.string()));
  if (!root) return root.error();

  // The rest of the metadata is the cluster's bookkeeping, and often most of the bytes.
  Node metadata{.type = Node::Type::kMap, .key = "metadata", .origin = root->origin};
  put_member(metadata, text_member("name", name.string()));
  put_member(*root, std::move(metadata));
  put_member(*root, text_member("kind", kind));
  put_member(*root, text_member("apiVersion", version));
  remove_idle_references(*root);
  return Manifest{name.string(), std::move(*root)};
}

}  // namespace pillion::kubernetes
