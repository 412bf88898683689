#include "sidecar/config/yaml_parser.h"

#include <fmt/core.h>
#include <yaml.h>

#include <algorithm>
#include <map>
#include <new>
#include <optional>
#include <utility>

#include "cloudevents/base64.h"
#include "components/base/text.h"
#include "sidecar/config/plain_scalar.h"
#include "sidecar/config/text_file.h"

namespace pillion::config {
namespace {

using Type = Node::Type;

std::string text_of(const yaml_char_t* text) {
  return text == nullptr ? "" : reinterpret_cast<const char*>(text);
}

// daprd splits a file at every line that starts with three dashes, so "-------" is a separator.
std::string with_plain_separators(std::string_view text) {
  std::string result;
  while (!text.empty()) {
    const std::string_view line = text.substr(0, std::min(text.find('\n'), text.size() - 1) + 1);
    result += line.starts_with("---") && !line.starts_with("--- ") ? "---\n" : line;
    text.remove_prefix(line.size());
  }
  return result;
}

Node scalar(const yaml_event_t& event) {
  const auto& data = event.data.scalar;
  Node node{.type = Type::kString,
            .text = std::string(reinterpret_cast<const char*>(data.value), data.length)};
  const std::string tag = text_of(data.tag);
  const bool bare = data.style == YAML_PLAIN_SCALAR_STYLE;
  const bool mark_alone = bare && data.length == 0 && (!tag.empty() || data.anchor != nullptr);
  if (tag == "tag:yaml.org,2002:binary") {
    std::erase(node.text, ' ');
    if (const auto bytes = base64::decode(node.text))
      return {.type = Type::kString, .text = *bytes};
    node.doubt = "the value is marked as binary, but is not base64";
  } else if (tag.starts_with('!') || mark_alone) {
    node.doubt = "a word that starts with ! or & is not read as part of the value; quote it";
  }
  node.plain = bare && tag != YAML_STR_TAG;
  if (!node.plain) return node;
  if (is_yaml_null(node.text)) node.type = Type::kNull;
  if (yaml_boolean(node.text)) node.type = Type::kBoolean;
  if (yaml_number(node.text)) node.type = Type::kNumber;
  return node;
}

// Keeps the last member of each name, with `doubt` if there was another.
void drop_overridden(std::vector<Node>& members, std::string_view doubt = {}) {
  std::map<std::string, std::size_t> places;
  std::vector<Node> kept;
  std::ranges::reverse(members);
  for (Node& member : members) {
    const auto [place, first] = places.emplace(member.key, kept.size());
    if (first) {
      kept.push_back(std::move(member));
    } else if (!doubt.empty()) {
      kept[place->second].doubt = doubt;
    }
  }
  std::ranges::reverse(kept);
  members = std::move(kept);
}

// Builds trees from libyaml's events. daprd's parser is a port of libyaml, so both accept the same
// files. After a fault every step does nothing, and the recursion unwinds.
class Parser {
 public:
  Parser(std::string text, const std::string& file) : text_(std::move(text)), file_(file) {
    if (yaml_parser_initialize(&parser_) == 0) throw std::bad_alloc();
    yaml_parser_set_input_string(&parser_, reinterpret_cast<const yaml_char_t*>(text_.data()),
                                 text_.size());
  }
  Parser(const Parser&) = delete;
  Parser& operator=(const Parser&) = delete;
  ~Parser() {
    yaml_event_delete(&event_);
    yaml_parser_delete(&parser_);
  }

  Result<std::vector<Node>> documents() {
    std::vector<Node> documents;
    while (advance_until(YAML_STREAM_END_EVENT)) {
      if (event_.type != YAML_DOCUMENT_START_EVENT) continue;
      anchors_.clear();
      Node root = next_node(0);
      if (root.type != Type::kNull) documents.push_back(std::move(root));
    }
    if (error_) return *error_;
    return documents;
  }

 private:
  // Takes the next event; false if that is `end`, or after a fault.
  bool advance_until(yaml_event_type_t end) {
    if (error_) return false;
    yaml_event_delete(&event_);
    if (yaml_parser_parse(&parser_, &event_) == 0) error_ = syntax_error();
    return !error_ && event_.type != end;
  }

  Node next_node(std::size_t depth) { return advance_until(YAML_NO_EVENT) ? node(depth) : Node(); }

  // The node that starts at the current event.
  Node node(std::size_t depth) {
    if (event_.type == YAML_ALIAS_EVENT) return alias(depth);
    const std::string anchor = current_anchor();
    Node node = event_.type == YAML_SCALAR_EVENT ? scalar(event_) : Node();
    node.origin = origin(event_.start_mark);
    account(node, depth);
    if (event_.type == YAML_SEQUENCE_START_EVENT) {
      node.type = Type::kList;
      while (advance_until(YAML_SEQUENCE_END_EVENT)) node.children.push_back(this->node(depth + 1));
    } else if (event_.type == YAML_MAPPING_START_EVENT) {
      node.type = Type::kMap;
      node.children = members(depth + 1);
    }
    if (!anchor.empty() && account(node, depth)) anchors_[anchor] = node;
    return node;
  }

  [[nodiscard]] std::string current_anchor() const {
    if (event_.type == YAML_SCALAR_EVENT) return text_of(event_.data.scalar.anchor);
    if (event_.type == YAML_SEQUENCE_START_EVENT) return text_of(event_.data.sequence_start.anchor);
    return text_of(event_.data.mapping_start.anchor);
  }

  Node alias(std::size_t depth) {
    const auto found = anchors_.find(text_of(event_.data.alias.anchor));
    if (found == anchors_.end()) {
      fail("this alias has no anchor before it; quote a value that starts with *");
      return {};
    }
    return account(found->second, depth) ? found->second : Node();
  }

  std::vector<Node> members(std::size_t depth) {
    std::vector<Node> members;
    std::vector<Node> sources;
    while (advance_until(YAML_MAPPING_END_EVENT)) {
      Node key = node(depth);
      if (key.type == Type::kList || key.type == Type::kMap) {
        fail("a key must be text; quote a value that starts with { or [");
      }
      Node value = next_node(depth);
      if (key.plain && key.text == "<<") {
        add_sources(std::move(value), sources);
        continue;
      }
      value.key = std::move(key.text);
      value.origin = std::move(key.origin);
      members.push_back(std::move(value));
    }
    drop_overridden(
        members,
        depth == 1 ? "this key repeats an earlier one, which is ignored; put --- between resources"
                   : "this key repeats an earlier one, which is ignored");
    if (sources.empty()) return members;
    // A map's own keys beat merged ones, and an earlier source beats a later one.
    std::ranges::reverse(members);
    for (Node& source : sources) {
      std::move(source.children.rbegin(), source.children.rend(), std::back_inserter(members));
    }
    std::ranges::reverse(members);
    drop_overridden(members);
    return members;
  }

  void add_sources(Node value, std::vector<Node>& sources) {
    if (value.type == Type::kMap) {
      sources.push_back(std::move(value));
    } else if (value.type == Type::kList) {
      for (Node& item : value.children) add_sources(std::move(item), sources);
    } else {
      fail("<< must be followed by a map or a list of maps");
    }
  }

  // Checks that the tree under `node` may be held once more, at this depth.
  bool account(const Node& node, std::size_t depth) {
    if (depth > kMaxDocumentDepth) {
      fail(fmt::format("it is nested more than {} levels deep", kMaxDocumentDepth));
    }
    if (!budget_.spend(node)) fail("the file holds too many values, counting what aliases repeat");
    return !error_ && std::ranges::all_of(node.children, [&](const Node& child) {
      return account(child, depth + 1);
    });
  }

  void fail(std::string_view problem) {
    if (!error_) error_ = invalid(origin(event_.start_mark), problem);
  }

  [[nodiscard]] Error syntax_error() const {
    if (parser_.problem == nullptr) return invalid(file_, "there is no memory to read it");
    if (parser_.error == YAML_READER_ERROR) {
      return invalid(origin_at(file_, text_, parser_.problem_offset), parser_.problem);
    }
    std::string problem = parser_.problem;
    if (parser_.context != nullptr) {
      problem +=
          fmt::format(" {} that starts on line {}", parser_.context, parser_.context_mark.line + 1);
    }
    return invalid(origin(parser_.problem_mark), fmt::format("{}; {}", problem, advice()));
  }

  [[nodiscard]] std::string_view advice() const {
    // A slip often shows only on the line after it.
    std::string_view rest = text_;
    std::string_view previous;
    for (std::size_t n = parser_.problem_mark.line; n > 0; --n) {
      previous = rest.substr(0, rest.find('\n') + 1);
      rest.remove_prefix(previous.size());
    }
    const std::string_view line = rest.substr(0, rest.find('\n'));
    const auto near = [&](std::string_view part) {
      return line.find(part) != std::string_view::npos ||
             previous.find(part) != std::string_view::npos;
    };
    const std::size_t first = line.find_first_not_of(" -");
    if (first != std::string_view::npos && line[first] == '\t')
      return "indent with spaces, not tabs";
    if (near("\u00A0")) return "replace the no-break spaces with plain ones";
    if (near("\u201C") || near("\u2018")) return "replace the curly quotes with straight ones";
    if (std::string_view(parser_.problem).find("escape") != std::string_view::npos || near(":\\")) {
      return "put a value that has backslashes in single quotes";
    }
    return "check the indentation, and that quotes and brackets are closed";
  }

  [[nodiscard]] std::string origin(const yaml_mark_t& mark) const {
    return fmt::format("{}:{}", file_, mark.line + 1);
  }

  static Error invalid(std::string_view origin, std::string_view problem) {
    return Error::invalid(fmt::format("{}: invalid YAML: {}", origin, problem));
  }

  std::string text_;
  const std::string& file_;
  yaml_parser_t parser_{};
  yaml_event_t event_{};
  std::map<std::string, Node> anchors_;
  NodeBudget budget_;
  std::optional<Error> error_;
};

}  // namespace

bool is_yaml_name(std::string_view file) {
  const std::string name = to_lower(file);
  return name.ends_with(".yaml") || name.ends_with(".yml");
}

Result<std::vector<Node>> parse_yaml(std::string_view text, const std::string& file) {
  return Parser(with_plain_separators(text), file).documents();
}

}  // namespace pillion::config
