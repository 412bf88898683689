#include "sidecar/config/document.h"

#include <algorithm>

#include "cloudevents/encoding.h"
#include "cloudevents/json.h"
#include "cloudevents/json_writer.h"
#include "cloudevents/utf8.h"
#include "components/base/text.h"
#include "sidecar/config/plain_scalar.h"

namespace pillion::config {
namespace {

using Type = Node::Type;

template <class Nodes>
auto* last_named(Nodes& nodes, std::string_view name) {
  const auto found = std::find_if(nodes.rbegin(), nodes.rend(), [&](const Node& node) {
    return equal_ignoring_case(node.key, name);
  });
  return found == nodes.rend() ? nullptr : &*found;
}

void write(const Node& node, json::Writer& writer) {
  switch (node.type) {
    case Type::kNull:
      writer.raw("null");
      break;
    case Type::kBoolean:
      writer.boolean(yaml_boolean(node.text).value_or(false));
      break;
    case Type::kNumber:
      writer.raw(yaml_number(node.text).value_or(node.text));
      break;
    case Type::kString:
      writer.string(node.text);
      break;
    case Type::kList:
      writer.begin_array();
      for (const Node& child : node.children) write(child, writer);
      writer.end_array();
      break;
    case Type::kMap:
      writer.begin_object();
      for (const Node& child : node.children) write(child, writer.name(child.key));
      writer.end_object();
      break;
  }
}

Node without_children(json::Value value) {
  switch (value.type()) {
    case json::Type::kBoolean:
      return {.type = Type::kBoolean, .text = std::string(value.text())};
    case json::Type::kNumber:
      return {.type = Type::kNumber, .text = std::string(value.text())};
    case json::Type::kString:
      return {.type = Type::kString, .text = value.string()};
    case json::Type::kArray:
      return {.type = Type::kList};
    case json::Type::kObject:
      return {.type = Type::kMap};
    case json::Type::kNull:
      break;
  }
  return {};
}

// Adds `value` to the children of `parent`; false once the budget is spent.
bool add(Node& parent, std::string key, json::Value value, NodeBudget& budget) {
  Node& node = parent.children.emplace_back(without_children(value));
  node.key = std::move(key);
  node.origin = parent.origin;
  for (const json::Value element : value.elements()) {
    if (!add(node, {}, element, budget)) return false;
  }
  for (const json::Member& member : value.members()) {
    if (!add(node, member.name.string(), member.value, budget)) return false;
  }
  return budget.spend(node);
}

}  // namespace

const Node* Node::find(std::string_view name) const {
  return type == Type::kMap ? last_named(children, name) : nullptr;
}

std::string Node::value() const {
  if (type == Type::kNull) return {};
  if (type == Type::kString) return text;
  std::string json;
  json::Writer writer(json);
  write(*this, writer);
  return json;
}

void Node::overlay(const Node& upper) {
  if (upper.type == Type::kNull) return;
  if (type != Type::kMap || upper.type != Type::kMap) {
    *this = upper;
    return;
  }
  for (const Node& member : upper.children) {
    if (Node* lower = last_named(children, member.key)) {
      lower->overlay(member);
    } else {
      children.push_back(member);
    }
  }
}

bool NodeBudget::spend(const Node& node) {
  constexpr std::size_t kBudget = 16 << 20;
  spent_ += sizeof node + node.text.size() + node.key.size() + node.origin.size();
  return spent_ <= kBudget;
}

Result<Node> parse_json(std::string_view text, const std::string& name) {
  std::string room;
  const json::Parsed parsed = json::parse_first(from_any_unicode(text, room), kMaxDocumentDepth);
  if (!parsed) return Error::invalid(name + ": invalid JSON: " + parsed.error());
  if (!is_utf8(parsed.value.text()))
    return Error::invalid(name + ": invalid JSON: it is not UTF-8");
  Node holder{.origin = name};
  NodeBudget budget;
  if (!add(holder, {}, parsed.value, budget)) return Error::invalid(name + ": it is too large");
  return std::move(holder.children.front());
}

}  // namespace pillion::config
