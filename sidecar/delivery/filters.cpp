#include "sidecar/delivery/filters.h"

#include <array>

#include "cloudevents/json_writer.h"
#include "components/base/text.h"

namespace pillion::delivery {
namespace {

constexpr std::string_view kEqualityPrefix = "pillion.filter.";

template <class Compile>
auto compile_key(SettingsReader& settings, std::string_view key, Compile compile) {
  std::optional<std::remove_reference_t<decltype(*compile(key))>> compiled;
  if (!settings.has(key)) return compiled;
  auto result = compile(settings.text(key));
  if (result) {
    compiled = std::move(*result);
  } else {
    settings.refuse(key, "is not valid: " + result.error().message);
  }
  return compiled;
}

bool has_attribute(const Parcel& parcel, std::string_view name, std::string_view wanted) {
  for (const json::Member& member : parcel.event().members()) {
    if (!equal_ignoring_case(member.name.string(), name)) continue;
    return member.value.is(json::Type::kString) ? member.value.equals(wanted)
                                                : member.value.text() == wanted;
  }
  for (const auto& [key, value] : parcel.message().metadata) {
    if (equal_ignoring_case(key, name)) return value == wanted;
  }
  return false;
}

}  // namespace

Filters::Filters(SettingsReader& settings, const Metadata& metadata,
                 std::span<const std::string> folders)
    : sql_(compile_key(settings, "pillion.filter", sql::Filter::compile)),
      cel_(compile_key(settings, "pillion.match",
                       [](std::string_view text) {
                         constexpr std::array<std::string_view, 2> kVariables{"event", "metadata"};
                         return cel::Program::compile(text, kVariables);
                       })),
      schema_(compile_key(settings, "pillion.schema", [&](std::string_view text) {
        return publish::read_schema(text, folders);
      })) {
  for (const auto& [key, value] : metadata) {
    if (key.size() > kEqualityPrefix.size() && starts_with_ignoring_case(key, kEqualityPrefix) &&
        settings.has(key)) {
      equalities_.emplace(key.substr(kEqualityPrefix.size()), value);
    }
  }
}

std::optional<Reply> Filters::check(const Parcel& parcel) const {
  const Result<bool> matched = matches(parcel);
  if (!matched) return Reply{Reply::Kind::kDeadLetter, matched.error().message};
  if (!*matched) return Reply{Reply::Kind::kFiltered, "the filter leaves it out"};
  if (!schema_) return std::nullopt;
  const Status valid = publish::Data(parcel.event()).check(*schema_);
  if (valid) return std::nullopt;
  return Reply{Reply::Kind::kDeadLetter, valid.error().in("the data breaks the schema").message};
}

Result<bool> Filters::matches(const Parcel& parcel) const {
  for (const auto& [name, wanted] : equalities_) {
    if (!has_attribute(parcel, name, wanted)) return false;
  }
  if (sql_) {
    const auto passed =
        sql_->test({parcel.event(), parcel.message().metadata, parcel.attempts + 1});
    if (!passed) return passed.error().in("pillion.filter");
    if (!*passed) return false;
  }
  if (!cel_) return true;
  std::string metadata;
  json::Writer(metadata).object(parcel.message().metadata);
  const std::array<cel::Input, 2> inputs{parcel.event().document(), json::parse(metadata).value};
  Result<bool> passed = cel_->test(inputs);
  if (!passed) return passed.error().in("pillion.match");
  return passed;
}

}  // namespace pillion::delivery
