#include "sidecar/expr/cel/functions.h"

#include <array>
#include <cstring>

#include "sidecar/expr/cel/collections.h"
#include "sidecar/expr/cel/conversions.h"
#include "sidecar/expr/cel/pattern.h"
#include "sidecar/expr/cel/time.h"

namespace pillion::cel {
namespace {

bool contains(Context& context, String text, String part) {
  // Unlike find(), memmem() takes linear time.
  return context.scan(text.size()) &&
         ::memmem(text.data(), text.size(), part.data(), part.size()) != nullptr;
}

bool starts_with(Context& context, String text, String part) {
  return context.scan(part.size()) && text.starts_with(part);
}

bool ends_with(Context& context, String text, String part) {
  return context.scan(part.size()) && text.ends_with(part);
}

template <bool (*kHolds)(Context&, String, String)>
Value on_strings(Context& context, Arguments arguments) {
  const auto* text = arguments[0].as<String>();
  const auto* part = arguments[1].as<String>();
  if (!text || !part) return context.mismatch(arguments);
  return kHolds(context, *text, *part);
}

template <TimePart kPart>
Value get(Context& context, Arguments arguments) {
  return time_part(context, arguments, kPart);
}

Value dyn(Context& /*context*/, Arguments arguments) { return arguments[0]; }
Value type_of(Context& /*context*/, Arguments arguments) { return arguments[0].type(); }

using enum CallStyle;

constexpr auto kSignatures = std::to_array<Signature>({
    {"bool", kGlobal, 1, 1, to_bool},
    {"bytes", kGlobal, 1, 1, to_bytes},
    {"double", kGlobal, 1, 1, to_double},
    {"duration", kGlobal, 1, 1, to_duration},
    {"dyn", kGlobal, 1, 1, dyn},
    {"int", kGlobal, 1, 1, to_int},
    {"string", kGlobal, 1, 1, to_string},
    {"timestamp", kGlobal, 1, 1, to_timestamp},
    {"type", kGlobal, 1, 1, type_of},
    {"uint", kGlobal, 1, 1, to_uint},
    {"size", kEither, 1, 1, size},
    {"matches", kEither, 2, 2, matches},
    {"contains", kMethod, 2, 2, on_strings<contains>},
    {"startsWith", kMethod, 2, 2, on_strings<starts_with>},
    {"endsWith", kMethod, 2, 2, on_strings<ends_with>},
    {"getFullYear", kMethod, 1, 2, get<TimePart::kFullYear>},
    {"getMonth", kMethod, 1, 2, get<TimePart::kMonth>},
    {"getDate", kMethod, 1, 2, get<TimePart::kDate>},
    {"getDayOfMonth", kMethod, 1, 2, get<TimePart::kDayOfMonth>},
    {"getDayOfWeek", kMethod, 1, 2, get<TimePart::kDayOfWeek>},
    {"getDayOfYear", kMethod, 1, 2, get<TimePart::kDayOfYear>},
    {"getHours", kMethod, 1, 2, get<TimePart::kHours>},
    {"getMinutes", kMethod, 1, 2, get<TimePart::kMinutes>},
    {"getSeconds", kMethod, 1, 2, get<TimePart::kSeconds>},
    {"getMilliseconds", kMethod, 1, 2, get<TimePart::kMilliseconds>},
});

}  // namespace

std::span<const Signature> signatures() { return kSignatures; }

std::string usage(const Signature& signature) {
  const std::string name(signature.name);
  if (signature.style == kGlobal) return name + "(x)";
  if (signature.fewest < signature.most) return "x." + name + "() or x." + name + "(y)";
  return "x." + name + (signature.most == 1 ? "()" : "(y)");
}

}  // namespace pillion::cel
