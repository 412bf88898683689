#include "cloudevents/timestamp.h"

#include <ctime>

#include "cloudevents/ascii.h"

namespace pillion {
namespace {

using namespace std::chrono;  // NOLINT(google-build-using-namespace): this file is about little
                              // else

// Whether `text` is like `pattern`, in which 0 stands for any digit.
bool fits(std::string_view text, std::string_view pattern) {
  return std::ranges::equal(text, pattern, [](char c, char like) {
    return like == '0' ? ascii::is_digit(c) : c == like;
  });
}

int number(std::string_view text, std::size_t at, std::size_t digits = 2) {
  int value = 0;
  for (const char digit : text.substr(at, digits)) value = value * 10 + (digit - '0');
  return value;
}

std::optional<minutes> parse_offset(std::string_view text) {
  if (text == "Z") return 0min;
  if (!fits(text, "+00:00") && !fits(text, "-00:00")) return std::nullopt;
  if (number(text, 1) > 23 || number(text, 4) > 59) return std::nullopt;
  const minutes offset = hours(number(text, 1)) + minutes(number(text, 4));
  return text[0] == '-' ? -offset : offset;
}

void append(std::string& out, long value, std::size_t digits, std::string_view then = {}) {
  out.append(digits, '0');
  for (std::size_t i = 1; i <= digits; ++i, value /= 10) {
    out[out.size() - i] = static_cast<char>('0' + value % 10);
  }
  out += then;
}

std::string format(Timestamp time, minutes offset) {
  const sys_seconds shown = time.seconds + offset;
  const sys_days day = floor<days>(shown);
  const year_month_day date(day);
  const hh_mm_ss clock(shown - day);
  std::string out;
  append(out, static_cast<int>(date.year()), 4, "-");
  append(out, static_cast<unsigned>(date.month()), 2, "-");
  append(out, static_cast<unsigned>(date.day()), 2, "T");
  append(out, clock.hours().count(), 2, ":");
  append(out, clock.minutes().count(), 2, ":");
  append(out, clock.seconds().count(), 2);
  if (time.fraction > 0ns) {
    out += '.';
    append(out, time.fraction.count(), 9);
    out.erase(out.find_last_not_of('0') + 1);
  }
  if (offset == 0min) return out + 'Z';
  out += offset < 0min ? '-' : '+';
  append(out, abs(offset) / 1h, 2, ":");
  append(out, abs(offset).count() % 60, 2);
  return out;
}

}  // namespace

Timestamp Timestamp::of(system_clock::time_point time) {
  const sys_seconds whole = floor<std::chrono::seconds>(time);
  return {whole, time - whole};
}

std::optional<Timestamp> parse_timestamp(std::string_view text) {
  constexpr std::string_view kPattern = "0000-00-00T00:00:00";
  if (!fits(text.substr(0, kPattern.size()), kPattern)) return std::nullopt;
  const year_month_day date = year(number(text, 0, 4)) / number(text, 5) / number(text, 8);
  const hours hour(number(text, 11));
  const minutes minute(number(text, 14));
  const seconds second(number(text, 17));
  if (!date.ok() || hour >= 24h || minute >= 60min || second >= 60s) return std::nullopt;
  text.remove_prefix(kPattern.size());

  nanoseconds fraction{};
  if (fits(text.substr(0, 2), ".0")) {
    text.remove_prefix(1);
    for (nanoseconds unit = 100ms; !text.empty() && ascii::is_digit(text[0]); unit /= 10) {
      fraction += unit * (text[0] - '0');
      text.remove_prefix(1);
    }
  }
  const std::optional<minutes> offset = parse_offset(text);
  if (!offset) return std::nullopt;
  return Timestamp{sys_days(date) + hour + minute + second - *offset, fraction};
}

std::string format_utc(Timestamp time) { return format(time, 0min); }

// Events are stamped to the second, so a busy publisher asks for the same text again and again.
std::string format_local(Timestamp time) {
  thread_local std::optional<Timestamp> last_time;
  thread_local std::string last_text;
  if (time == last_time) return last_text;
  const std::time_t since_epoch = time.seconds.time_since_epoch().count();
  std::tm local{};
  localtime_r(&since_epoch, &local);
  last_text = format(time, duration_cast<minutes>(seconds(local.tm_gmtoff)));
  last_time = time;
  return last_text;
}

}  // namespace pillion
