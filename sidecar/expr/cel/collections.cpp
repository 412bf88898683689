#include "sidecar/expr/cel/collections.h"

#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <tuple>
#include <utility>

#include "cloudevents/utf8.h"

namespace pillion::cel {
namespace {

// Orders keys, and makes an int and a uint of the same value one key.
using Rank = std::tuple<Type, Uint, String>;

std::optional<Rank> rank_of(const Value& key) {
  if (const auto* text = key.as<String>()) return Rank{Type::kString, 0, *text};
  if (const auto* flag = key.as<bool>()) return Rank{Type::kBool, *flag, ""};
  if (const auto* number = key.as<Uint>()) return Rank{Type::kUint, *number, ""};
  if (const auto* number = key.as<Int>()) {
    return Rank{*number < 0 ? Type::kInt : Type::kUint, static_cast<Uint>(*number), ""};
  }
  return std::nullopt;
}

Rank entry_rank(const Entry& entry) { return *rank_of(entry.key); }

// A whole double stands for the integer, since every JSON number is a double.
Value as_key(const Value& value) {
  const auto* number = value.as<double>();
  if (!number || std::trunc(*number) != *number) return value;
  if (*number >= 0 && *number < 0x1p64) return static_cast<Uint>(*number);
  if (*number < 0 && *number > -0x1p63) return static_cast<Int>(*number);
  return value;
}

std::string describe(const Value& key) {
  if (const auto* text = key.as<String>()) return quote(*text);
  if (const auto* flag = key.as<bool>()) return *flag ? "true" : "false";
  if (const auto* number = key.as<Int>()) return std::to_string(*number);
  if (const auto* number = key.as<Uint>()) return std::to_string(*number);
  if (const auto* number = key.as<double>()) return fmt::format("{}", *number);
  return fmt::format("a {}", key.type_name());
}

// Pays for finding or placing `key` among `count` sorted keys.
bool spend_on_search(Context& context, const Value& key, std::size_t count) {
  const std::size_t bytes = key.as<String>() ? key.as<String>()->size() : 0;
  return context.scan((kBytesPerStep + bytes) * std::bit_width(count));
}

// Sorts by key and leaves the first of each.
void sort_unique(Context& context, std::vector<Entry>& entries) {
  for (const Entry& entry : entries) spend_on_search(context, entry.key, entries.size());
  if (context.stopped()) entries.clear();
  std::ranges::stable_sort(entries, {}, entry_rank);
  entries.erase(std::ranges::unique(entries, {}, entry_rank).begin(), entries.end());
}

String read_string(Context& context, json::Value json) {
  const std::string_view written = json.text().substr(1, json.text().size() - 2);
  if (!context.scan(written.size())) return "";
  if (written.find('\\') == std::string_view::npos && is_utf8(written)) return written;
  return context.keep(to_utf8(json.string()));
}

std::optional<Value> find_element(Context& context, const Value& list, Uint position) {
  if (const auto* built = list.as<List>()) {
    if (position < built->size) return built->first[position];
    return std::nullopt;
  }
  for (const json::Value& element : list.as<JsonList>()->json.elements()) {
    if (!context.scan(element.text().size())) break;
    if (position-- == 0) return from_json(context, element);
  }
  return std::nullopt;
}

}  // namespace

Value from_json(Context& context, json::Value json) {
  switch (json.type()) {
    case json::Type::kBoolean:
      return json.is_true();
    case json::Type::kNumber:
      context.scan(json.text().size());
      return *json.number();
    case json::Type::kString:
      return read_string(context, json);
    case json::Type::kArray:
      return JsonList{json};
    case json::Type::kObject:
      return JsonMap{json};
    case json::Type::kNull:
      break;
  }
  return Null{};
}

Cursor::Cursor(Context& context, const Value& collection) : context_(context) {
  if (const auto* list = collection.as<List>()) {
    items_ = {list->first, list->size};
  } else if (const auto* array = collection.as<JsonList>()) {
    if (context.scan(array->json.text().size())) unread_ = array->json.elements();
  } else {
    entries_ = entries_of(context, collection);
  }
}

std::optional<Value> Cursor::next() {
  if (!context_.spend()) return std::nullopt;
  if (!items_.empty()) return std::exchange(items_, items_.subspan(1)).front();
  if (!entries_.empty()) return std::exchange(entries_, entries_.subspan(1)).front().key;
  if (unread_ == unread_.end()) return std::nullopt;
  const Value element = from_json(context_, *unread_);
  ++unread_;
  return element;
}

Value make_map(Context& context, std::vector<Entry> entries) {
  for (const Entry& entry : entries) {
    if (!rank_of(entry.key)) {
      return context.fail(fmt::format("a {} cannot be a map key", entry.key.type_name()));
    }
  }
  const std::size_t written = entries.size();
  sort_unique(context, entries);
  if (entries.size() < written) return context.fail("a map key is repeated");
  return context.keep(entries);
}

std::span<const Entry> entries_of(Context& context, const Value& map) {
  if (const auto* built = map.as<Map>()) return {built->first, built->size};
  const json::Value object = map.as<JsonMap>()->json;
  if (!context.scan(object.text().size())) return {};
  std::vector<Entry> entries;
  for (const auto& [name, value] : object.members()) {
    if (!context.append(entries, {read_string(context, name), from_json(context, value)})) break;
  }
  std::ranges::reverse(entries);
  sort_unique(context, entries);
  const Map kept = context.keep(entries);
  return {kept.first, kept.size};
}

std::optional<Value> find_key(Context& context, const Value& map, const Value& key) {
  if (const auto* object = map.as<JsonMap>()) {
    if (!key.as<String>()) return std::nullopt;
    const std::optional<json::Value> member = context.find_member(object->json, *key.as<String>());
    if (!member) return std::nullopt;
    return from_json(context, *member);
  }
  const std::span<const Entry> entries = entries_of(context, map);
  const std::optional<Rank> rank = rank_of(as_key(key));
  if (!rank || !spend_on_search(context, key, entries.size())) return std::nullopt;
  const auto found = std::ranges::lower_bound(entries, *rank, {}, entry_rank);
  if (found == entries.end() || entry_rank(*found) != *rank) return std::nullopt;
  return found->value;
}

Value concatenate(Context& context, Arguments lists) {
  std::vector<Value> items;
  for (const Value& list : lists) {
    Cursor cursor(context, list);
    while (const std::optional<Value> item = cursor.next()) context.append(items, *item);
  }
  return context.keep(items);
}

Value index(Context& context, Arguments arguments) {
  const Value& collection = arguments[0];
  const Value& key = arguments[1];
  if (collection.type() == Type::kMap) {
    if (const std::optional<Value> found = find_key(context, collection, key)) return *found;
    return context.fail("no such key: " + describe(key));
  }
  const auto [type, position, text] = rank_of(as_key(key)).value_or(Rank{});
  if (collection.type() != Type::kList || (type != Type::kInt && type != Type::kUint)) {
    return context.fail(fmt::format("cannot look up {} in a value of type {}", describe(key),
                                    collection.type_name()));
  }
  if (const std::optional<Value> found = find_element(context, collection, position)) return *found;
  return context.fail("index out of range: " + describe(key));
}

Value has_field(Context& context, Arguments arguments) {
  // As in cel-go, a scalar has no fields, while asking a list for one is an error.
  if (arguments[0].type() == Type::kList) return index(context, arguments);
  return arguments[0].type() == Type::kMap && find_key(context, arguments[0], arguments[1]);
}

Value size(Context& context, Arguments arguments) {
  const Value& value = arguments[0];
  if (const auto* text = value.as<String>()) {
    context.scan(text->size());
    return count_characters(*text);
  }
  if (const auto* bytes = value.as<Bytes>()) return static_cast<Int>(bytes->data.size());
  if (const auto* list = value.as<List>()) return static_cast<Int>(list->size);
  if (value.type() == Type::kMap) return static_cast<Int>(entries_of(context, value).size());
  const auto* array = value.as<JsonList>();
  if (!array) return context.mismatch(arguments);
  context.scan(array->json.text().size());
  Int count = 0;
  for ([[maybe_unused]] const json::Value& element : array->json.elements()) ++count;
  return count;
}

}  // namespace pillion::cel
