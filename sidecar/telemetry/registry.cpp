#include "sidecar/telemetry/registry.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cassert>
#include <iterator>

#include "cloudevents/utf8.h"

namespace pillion::telemetry {
namespace {

// Prometheus refuses a whole page for one byte that is not UTF-8.
void append_label_value(std::string& out, std::string_view value) {
  out += '"';
  for (const char c : to_utf8(value.substr(0, Family::kMaxValueSize))) {
    if (c == '\n') {
      out += "\\n";
    } else {
      if (c == '"' || c == '\\') out += '\\';
      out += c;
    }
  }
  out += '"';
}

}  // namespace

void Series::observe(double value) {
  assert(!bounds_.empty());
  // Most values fall into the first buckets, where a scan beats a search.
  const auto bound = std::ranges::find_if(bounds_, [value](double most) { return value <= most; });
  ++buckets_[static_cast<std::size_t>(bound - bounds_.begin())];
  value_ += value;
}

void Series::render(std::string& out, std::string_view name, std::string_view labels) const {
  const auto to = std::back_inserter(out);
  const std::string braced = labels.empty() ? "" : fmt::format("{{{}}}", labels);
  if (bounds_.empty()) {
    fmt::format_to(to, "{}{} {}\n", name, braced, value_);
    return;
  }
  const std::string bucket =
      fmt::format("{}_bucket{{{}{}", name, labels, labels.empty() ? "" : ",");
  std::uint64_t count = 0;
  for (std::size_t i = 0; i < bounds_.size(); ++i) {
    count += buckets_[i];
    fmt::format_to(to, "{}le=\"{}\"}} {}\n", bucket, bounds_[i], count);
  }
  count += buckets_.back();
  fmt::format_to(to, "{}le=\"+Inf\"}} {}\n", bucket, count);
  fmt::format_to(to, "{0}_sum{1} {2}\n{0}_count{1} {3}\n", name, braced, value_, count);
}

std::shared_ptr<Series> Family::at(std::initializer_list<std::string_view> values) {
  std::string labels = label_text(values, false);
  if (!series_.contains(labels) && !has_room()) labels = label_text(values, true);

  Entry& entry = series_[labels];
  std::shared_ptr<Series> series = entry.series.lock();
  if (!series) {
    series = std::make_shared<Series>(spec_.bounds);
    entry = {.series = series, .kept = spec_.transient ? nullptr : series};
  }
  return series;
}

std::string Family::label_text(std::span<const std::string_view> values, bool overflow) const {
  std::map<std::string_view, std::string> by_name;
  auto given = values.begin();
  for (const Label& label : spec_.labels) {
    assert(label.fixed || given != values.end());
    std::string value = label.fixed ? *label.fixed : std::string(*given++);
    if (overflow && label.open) {
      value = kOverflow;
    } else if (rewrite_ && !value.empty()) {
      rewrite_(spec_.name, label.name, value);
    }
    by_name.emplace(label.name, std::move(value));
  }
  assert(given == values.end());

  std::string text;
  for (const auto& [name, value] : by_name) {
    text.append(text.empty() ? "" : ",").append(name).append("=");
    append_label_value(text, value);
  }
  return text;
}

bool Family::has_room() {
  if (spec_.transient && series_.size() >= kMaxSeries) sweep();
  return series_.size() < kMaxSeries;
}

void Family::sweep() {
  std::erase_if(series_, [](const auto& pair) { return pair.second.series.expired(); });
}

void Family::render(std::string& out) {
  constexpr std::array<std::string_view, 3> kTypes{"counter", "gauge", "histogram"};
  sweep();
  if (series_.empty()) return;
  fmt::format_to(std::back_inserter(out), "# HELP {0} {1}\n# TYPE {0} {2}\n", spec_.name,
                 spec_.help, kTypes.at(static_cast<std::size_t>(spec_.type)));
  for (const auto& [labels, entry] : series_) entry.series.lock()->render(out, spec_.name, labels);
}

std::string Registry::render() {
  std::string page;
  for (Family& family : families_) family.render(page);
  return page;
}

}  // namespace pillion::telemetry
