#pragma once

#include <optional>
#include <vector>

#include "cloudevents/json.h"
#include "sidecar/expr/cel/context.h"
#include "sidecar/expr/cel/value.h"

// Lists and maps, whether an expression built them or they are still JSON text.
namespace pillion::cel {

// Reads a scalar, and leaves an array or object for later.
Value from_json(Context& context, json::Value json);

// One pass over the elements of a list or the keys of a map.
class Cursor {
 public:
  Cursor(Context& context, const Value& collection);

  // Nothing at the end, or once the context has stopped.
  std::optional<Value> next();

 private:
  Context& context_;
  std::span<const Value> items_;
  std::span<const Entry> entries_;
  json::Items<json::Value> unread_{""};
};

// Fails if a key is repeated, or is not a bool, int, uint or string.
Value make_map(Context& context, std::vector<Entry> entries);

// In the order of their keys. Of repeated JSON members the last counts. Requires: a map.
std::span<const Entry> entries_of(Context& context, const Value& map);

// Numbers of different types are the same key if they are exactly equal. Requires: a map.
std::optional<Value> find_key(Context& context, const Value& map, const Value& key);

// Requires: two lists.
Value concatenate(Context& context, Arguments lists);

Value index(Context& context, Arguments arguments);      // a[b] and a.b
Value has_field(Context& context, Arguments arguments);  // has(a.b)
Value size(Context& context, Arguments arguments);

}  // namespace pillion::cel
