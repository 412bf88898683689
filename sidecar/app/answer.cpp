#include "sidecar/app/answer.h"

#include <fmt/core.h>

#include <algorithm>
#include <ctime>

#include "cloudevents/utf8.h"
#include "components/base/text.h"

namespace pillion::app {
namespace {

using delivery::Reply;
using Kind = Reply::Kind;

constexpr std::size_t kLongestReason = 1000;
constexpr Duration kLongestDelay = 24h * 30;

std::optional<Kind> kind_of(std::string_view status) {
  if (status == "SUCCESS") return Kind::kSuccess;
  if (status == "RETRY") return Kind::kRetry;
  if (status == "DROP") return Kind::kDrop;
  if (status == "DEAD_LETTER") return Kind::kDeadLetter;
  if (status == "STOP_CONSUMER") return Kind::kStopConsumer;
  return std::nullopt;
}

// Seconds, or a date such as "Wed, 21 Oct 2026 07:28:00 GMT".
std::optional<double> retry_after_seconds(std::string_view text) {
  if (const auto seconds = parse_integer(text)) return static_cast<double>(*seconds);
  std::tm date{};
  if (strptime(std::string(text).c_str(), "%a, %d %b %Y %H:%M:%S GMT", &date) == nullptr) return {};
  return std::difftime(timegm(&date), std::time(nullptr));
}

}  // namespace

void Answer::read(json::Value object) {
  for (const auto& [key, value] : object.members()) {
    const std::string name = to_lower(key.string());
    if (value.is(json::Type::kNull)) continue;
    if (name == "status") status_ = value.string();
    if (name == "reason") reason_ = value.string();
    if (name == "delayms") set_delay(value.number());
  }
}

void Answer::read(const net::Headers& headers) {
  std::optional<double> retry_after;
  for (const auto& [name, value] : headers) {
    if (equal_ignoring_case(name, "Retry-After")) retry_after = retry_after_seconds(value);
    if (equal_ignoring_case(name, "pillion-status")) status_ = value;
    if (equal_ignoring_case(name, "pillion-reason")) reason_ = value;
    if (equal_ignoring_case(name, "pillion-delay-ms")) set_delay(json::parse(value).value.number());
  }
  if (retry_after && !delay_) set_delay(*retry_after * 1000);
}

Reply Answer::reply(Reply otherwise) const {
  Reply reply = std::move(otherwise);
  if (const std::optional<Kind> kind = kind_of(status_)) {
    reply = {*kind, *kind == Kind::kSuccess ? "" : "the app answered " + status_};
  } else if (!status_.empty()) {
    reply = {Kind::kRetry, fmt::format("the app answered with the unknown status \"{}\"",
                                       to_utf8(status_.substr(0, 40)))};
  }
  if (!reason_.empty()) reply.reason = to_utf8(reason_.substr(0, kLongestReason));
  reply.delay = delay_;
  return reply;
}

void Answer::set_delay(std::optional<double> milliseconds) {
  using Milliseconds = std::chrono::duration<double, std::milli>;
  if (!(milliseconds > 0)) return;
  delay_ = std::chrono::ceil<Duration>(
      std::min<Milliseconds>(Milliseconds(*milliseconds), kLongestDelay));
}

}  // namespace pillion::app
