#include "sidecar/config/doubts.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "components/base/text.h"

namespace pillion::config {
namespace {

constexpr std::size_t kMostDoubts = 20;  // for one document

// What comes along when YAML is copied from a web page, a chat or a word processor.
std::string_view doubt_about_pasted(std::string_view text) {
  constexpr std::array kUnseen{"\u00A0", "\u200B", "\u200E", "\u202F", "\u3000", "\uFEFF"};
  constexpr std::array kCurly{"\u2018", "\u201C", "\u201E"};
  const auto starts = [text](const char* mark) { return text.starts_with(mark); };
  const auto borders = [&](const char* mark) { return starts(mark) || text.ends_with(mark); };
  if (std::ranges::any_of(kUnseen, borders)) {
    return "a no-break or invisible space is read as part of the text; type this line again";
  }
  if (std::ranges::any_of(kCurly, starts)) {
    return "curly quotes are read as part of the text; use straight ones";
  }
  return {};
}

// A metadata value is text, but YAML gives it a type first.
std::string_view doubt_about_setting(const Node& node) {
  if (node.type == Node::Type::kMap && node.children.size() == 1) {
    const Node& only = node.children.front();
    if (only.type == Node::Type::kNull && only.origin == node.origin) {
      return "a value in braces is read as a map; put a placeholder in quotes";
    }
  }
  if (!node.plain || node.value() == node.text) return {};
  if (node.type == Node::Type::kNumber) {
    return "the value is read as a number, which changes its spelling; quote it if it is text";
  }
  const bool wants_text = starts_with_ignoring_case(node.key, "pillion.filter.") ||
                          equal_ignoring_case(node.key, "pillion.name");
  if (node.type == Node::Type::kBoolean && wants_text) {
    return "the value is read as true or false; quote it if it is text";
  }
  return {};
}

void note(const Node& node, std::string_view doubt, Findings& findings) {
  if (doubt.empty() || findings.warnings.size() >= kMostDoubts) return;
  findings.warnings.push_back(fmt::format("{}: {}", node.origin, doubt));
  if (findings.likely_cause.empty()) findings.likely_cause = findings.warnings.back();
}

void note_spelling(const Node& node, Findings& findings) {
  std::string_view doubt = node.doubt;
  if (doubt.empty()) doubt = doubt_about_pasted(node.key);
  if (doubt.empty() && node.plain) doubt = doubt_about_pasted(node.text);
  note(node, doubt, findings);
  for (const Node& child : node.children) note_spelling(child, findings);
}

}  // namespace

void note_doubts(const Node& document, Findings& findings) {
  note_spelling(document, findings);
  const Node* spec = document.find("spec");
  const Node* metadata = spec != nullptr ? spec->find("metadata") : nullptr;
  if (metadata == nullptr) return;
  // A Component lists items that have a value, and a Subscription has a map.
  for (const Node& item : metadata->children) {
    const Node* value = metadata->type == Node::Type::kList ? item.find("value") : &item;
    if (value != nullptr) note(*value, doubt_about_setting(*value), findings);
  }
}

}  // namespace pillion::config
