#include "sidecar/expr/cel/comparison.h"

#include <fmt/core.h>

#include <algorithm>
#include <compare>
#include <utility>

#include "sidecar/expr/cel/collections.h"
#include "sidecar/expr/cel/conversions.h"

namespace pillion::cel {
namespace {

// Nothing if the types cannot be ordered; unordered for NaN.
using Order = std::optional<std::partial_ordering>;

Order order_numbers(const Value& a, const Value& b) {
  const std::optional<double> x = number_as_double(a);
  const std::optional<double> y = number_as_double(b);
  if (!x || !y) return std::nullopt;
  // cel-go rounds an integer that meets a double, and so do we.
  if (a.as<double>() || b.as<double>()) return *x <=> *y;
  const auto exact = [](const Value& value) {
    const auto* number = value.as<Int>();
    return number ? std::pair(*number >= 0, static_cast<Uint>(*number))
                  : std::pair(true, *value.as<Uint>());
  };
  return exact(a) <=> exact(b);
}

Order order_text(Context& context, std::string_view a, std::string_view b) {
  context.scan(std::min(a.size(), b.size()));
  return a <=> b;
}

Order order(Context& context, const Value& a, const Value& b) {
  if (a.type() == b.type()) {
    if (const auto* text = a.as<String>()) return order_text(context, *text, *b.as<String>());
    if (const auto* x = a.as<Bytes>()) return order_text(context, x->data, b.as<Bytes>()->data);
    if (const auto* flag = a.as<bool>()) return *flag <=> *b.as<bool>();
    if (const auto* duration = a.as<Duration>()) return *duration <=> *b.as<Duration>();
    if (const auto* x = a.as<Time>()) {
      const auto* y = b.as<Time>();
      return std::pair(x->seconds, x->nanoseconds) <=> std::pair(y->seconds, y->nanoseconds);
    }
  }
  return order_numbers(a, b);
}

bool same(Context& context, const Value& a, const Value& b, std::size_t depth = 0);

bool same_lists(Context& context, const Value& a, const Value& b, std::size_t depth) {
  Cursor left(context, a);
  Cursor right(context, b);
  for (;;) {
    const std::optional<Value> x = left.next();
    const std::optional<Value> y = right.next();
    if (!x || !y) return !x && !y;
    if (!same(context, *x, *y, depth)) return false;
  }
}

bool same_maps(Context& context, const Value& a, const Value& b, std::size_t depth) {
  return std::ranges::equal(
      entries_of(context, a), entries_of(context, b), [&](const Entry& x, const Entry& y) {
        return same(context, x.key, y.key) && same(context, x.value, y.value, depth);
      });
}

bool same(Context& context, const Value& a, const Value& b, std::size_t depth) {
  if (depth > kMaxComparedDepth) {
    context.stop(fmt::format("the values compared nest more than {} deep", kMaxComparedDepth));
  }
  if (!context.spend()) return false;
  if (const Order found = order(context, a, b)) return std::is_eq(*found);
  if (a.type() != b.type()) return false;
  if (a.type() == Type::kList) return same_lists(context, a, b, depth + 1);
  if (a.type() == Type::kMap) return same_maps(context, a, b, depth + 1);
  return a.as<Null>() || *a.as<Type>() == *b.as<Type>();
}

Value relate(Context& context, Arguments arguments, bool (*holds)(std::partial_ordering)) {
  const Order found = order(context, arguments[0], arguments[1]);
  if (!found) return context.mismatch(arguments);
  if (*found == std::partial_ordering::unordered) return context.fail("NaN cannot be ordered");
  return holds(*found);
}

}  // namespace

Value equal(Context& context, Arguments arguments) {
  return same(context, arguments[0], arguments[1]);
}

Value not_equal(Context& context, Arguments arguments) {
  return !same(context, arguments[0], arguments[1]);
}

Value less(Context& context, Arguments arguments) {
  return relate(context, arguments, [](auto found) { return std::is_lt(found); });
}

Value less_or_equal(Context& context, Arguments arguments) {
  return relate(context, arguments, [](auto found) { return std::is_lteq(found); });
}

Value greater(Context& context, Arguments arguments) {
  return relate(context, arguments, [](auto found) { return std::is_gt(found); });
}

Value greater_or_equal(Context& context, Arguments arguments) {
  return relate(context, arguments, [](auto found) { return std::is_gteq(found); });
}

Value is_in(Context& context, Arguments arguments) {
  const Value& wanted = arguments[0];
  const Value& collection = arguments[1];
  if (collection.type() == Type::kMap) return find_key(context, collection, wanted).has_value();
  if (collection.type() != Type::kList) return context.mismatch(arguments);
  Cursor cursor(context, collection);
  while (const std::optional<Value> element = cursor.next()) {
    if (same(context, wanted, *element)) return true;
  }
  return false;
}

}  // namespace pillion::cel
