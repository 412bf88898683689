#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <list>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

// Prometheus's data model and its text format, version 0.0.4. Not safe across threads.
namespace pillion::telemetry {

// The value of a counter, a gauge or a histogram under one set of labels.
class Series {
 public:
  // `bounds` are a histogram's, ascending, and must outlive every observe().
  explicit Series(std::span<const double> bounds)
      : bounds_(bounds), buckets_(bounds.empty() ? 0 : bounds.size() + 1) {}

  void add(double amount = 1) { value_ += amount; }
  void set(double value) { value_ = value; }
  // Requires: it is a histogram.
  void observe(double value);

  void render(std::string& out, std::string_view name, std::string_view labels) const;

 private:
  double value_ = 0;  // a histogram's sum
  std::span<const double> bounds_;
  std::vector<std::uint64_t> buckets_;  // not cumulative; the last is above every bound
};

struct Label {
  std::string_view name;
  bool open = false;                 // its values are users' input, so their number has no limit
  std::optional<std::string> fixed;  // its only value, which Family::at() is not given
};

// All series of one name.
class Family {
 public:
  enum class Type : std::uint8_t { kCounter, kGauge, kHistogram };

  struct Spec {
    std::string name;
    std::string_view help;
    Type type = Type::kCounter;
    std::vector<Label> labels;
    std::vector<double> bounds;  // a histogram needs one at least
    bool transient = false;      // a series goes when nobody holds it
  };

  // Changes the value of a label before it is used.
  using Rewrite =
      std::function<void(std::string_view family, std::string_view label, std::string& value)>;

  static constexpr std::size_t kMaxSeries = 1000;
  static constexpr std::size_t kMaxValueSize = 256;
  static constexpr std::string_view kOverflow = "_overflow_";

  // `rewrite` must outlive it.
  Family(Spec spec, const Rewrite& rewrite) : spec_(std::move(spec)), rewrite_(rewrite) {}

  // The series with these values for the labels that are not fixed, made if need be. A value is
  // cut to kMaxValueSize, and beyond kMaxSeries, new series have kOverflow in their open labels.
  // This is the slow part of recording: keep the result.
  std::shared_ptr<Series> at(std::initializer_list<std::string_view> values);

  // The series in `slot`, which is filled by at() if it is empty.
  Series& keep(std::shared_ptr<Series>& slot, std::initializer_list<std::string_view> values) {
    if (!slot) slot = at(values);
    return *slot;
  }

  // Appends nothing while it has no series.
  void render(std::string& out);

 private:
  struct Entry {
    std::weak_ptr<Series> series;
    std::shared_ptr<Series> kept;  // unless transient
  };

  [[nodiscard]] std::string label_text(std::span<const std::string_view> values,
                                       bool overflow) const;
  bool has_room();
  void sweep();

  Spec spec_;
  const Rewrite& rewrite_;
  std::map<std::string, Entry> series_;  // by the text of their labels
};

class Registry {
 public:
  explicit Registry(Family::Rewrite rewrite = {}) : rewrite_(std::move(rewrite)) {}
  Registry(const Registry&) = delete;
  Registry& operator=(const Registry&) = delete;
  ~Registry() = default;

  Family& add(Family::Spec spec) { return families_.emplace_back(std::move(spec), rewrite_); }

  std::string render();

 private:
  Family::Rewrite rewrite_;
  std::list<Family> families_;
};

}  // namespace pillion::telemetry
