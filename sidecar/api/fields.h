#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cloudevents/json.h"
#include "components/base/result.h"
#include "sidecar/net/url.h"

namespace pillion::api {

// The fields of a call to the pull API: those of its JSON body, else those of its query, in any
// letter case. A null counts as absent. A bad value gives nothing and is remembered, so read
// everything and then ask status().
class Fields {
 public:
  Fields(std::string body, std::string_view query);
  Fields(const Fields&) = delete;
  Fields& operator=(const Fields&) = delete;

  std::optional<std::string> text(std::string_view name, std::size_t longest = std::string::npos);
  std::optional<std::int64_t> integer(std::string_view name, std::int64_t least, std::int64_t most);
  std::optional<bool> boolean(std::string_view name);
  // In the query, it is JSON text. It lasts as long as this.
  std::optional<json::Value> object(std::string_view name);

  template <class T>
  T required(std::string_view name, std::optional<T> value) {
    if (!value) refuse(name, "is required");
    return std::move(value).value_or(T());
  }

  // Records "<name> <problem>", unless there was a failure before.
  void refuse(std::string_view name, std::string_view problem);
  [[nodiscard]] const Status& status() const { return status_; }

 private:
  [[nodiscard]] const std::string* in_query(std::string_view name) const;
  // A string's content, or any other value as it is written.
  [[nodiscard]] std::optional<std::string> spelling(std::string_view name) const;

  std::string text_;
  json::Value body_;
  std::vector<net::QueryParameter> query_;
  Status status_;
};

}  // namespace pillion::api
