#include "components/base/remark.h"

#include <algorithm>
#include <array>
#include <vector>

namespace pillion {
namespace {

constexpr auto kRemarkNames =
    std::to_array<std::string_view>({"refused", "loss", "exposure", "ignored"});

std::string_view field_in(const log::Record& record, std::string_view name) {
  const auto field = std::ranges::find(record.fields, name, &log::Field::name);
  return field == record.fields.end() ? std::string_view() : field->value;
}

}  // namespace

void write_remark(log::Level level, Remark remark, std::string_view key, std::string_view message) {
  std::vector<log::Field> fields{
      {"remark", std::string(kRemarkNames.at(static_cast<std::size_t>(remark)))}};
  if (!key.empty()) fields.push_back({"key", std::string(key)});
  log::write({.level = level, .message = message, .fields = fields});
}

std::optional<Remark> remark_in(const log::Record& record) {
  const auto* name = std::ranges::find(kRemarkNames, field_in(record, "remark"));
  if (name == kRemarkNames.end()) return std::nullopt;
  return static_cast<Remark>(name - kRemarkNames.begin());
}

std::string_view key_in(const log::Record& record) { return field_in(record, "key"); }

}  // namespace pillion
