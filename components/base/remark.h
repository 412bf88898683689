#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "components/base/log.h"

namespace pillion {

// What a log record says of the configuration. The record carries it as the field `remark`, so one
// sentence serves both the log of a sidecar and the report of `pillion check`.
enum class Remark : std::uint8_t {
  kRefused,   // a further fault, beside the first, which is returned as an Error
  kLoss,      // it works, but can lose messages
  kExposure,  // it works, but others may read the traffic or pose as the server
  kIgnored,
};

// `key` is the setting that it is about, if there is one.
void write_remark(log::Level level, Remark remark, std::string_view key, std::string_view message);

std::optional<Remark> remark_in(const log::Record& record);
std::string_view key_in(const log::Record& record);

}  // namespace pillion
