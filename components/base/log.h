#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>

// Log once, where the decision is made, and never a secret. Messages may hold users' text: the
// sink escapes it. Safe on any thread.
namespace pillion::log {

enum class Level : std::uint8_t { kDebug, kInfo, kWarn, kError, kFatal };

struct Field {
  std::string_view name;
  std::string value;
  bool numeric = false;  // JSON logs leave it unquoted
};

struct Record {
  Level level = Level::kInfo;
  std::string_view message;
  std::string_view scope = "dapr.runtime";
  std::span<const Field> fields;
};

// Called for one record at a time.
using Sink = std::function<void(const Record&)>;

// Until this is called, or with an empty sink, bare messages go to standard error.
void configure(Level least, Sink sink);

bool enabled(Level level);
void write(const Record& record);
void write(Level level, fmt::string_view format, fmt::format_args arguments);

template <class... Args>
void debug(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::kDebug, format, fmt::make_format_args(args...));
}
template <class... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::kInfo, format, fmt::make_format_args(args...));
}
template <class... Args>
void warn(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::kWarn, format, fmt::make_format_args(args...));
}
template <class... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::kError, format, fmt::make_format_args(args...));
}

}  // namespace pillion::log
