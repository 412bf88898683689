#include "tests/bench/load.h"

#include <fmt/core.h>

#include <algorithm>

#include "cloudevents/json_writer.h"
#include "components/async/scope.h"
#include "tests/bench/publisher.h"

namespace pillion::bench {
namespace {

using Seconds = std::chrono::duration<double>;
using Microseconds = std::chrono::duration<double, std::micro>;

// Zero for a process that has ended, which fails the run in other ways.
Duration read_clock(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + Duration(time.tv_nsec);
}

// By nearest rank. Requires: `times` is not empty.
Microseconds percentile(std::vector<Duration> times, std::size_t percent) {
  const std::size_t rank = (times.size() * percent + 99) / 100;
  const auto nth = times.begin() + static_cast<std::ptrdiff_t>(rank - 1);
  std::ranges::nth_element(times, nth);
  return *nth;
}

}  // namespace

Task<Status> Load::run(std::vector<clockid_t> sidecars) {
  start_ = now();
  Scope publishers;
  for (std::size_t i = 0; i < options_.connections; ++i) publishers.spawn(keep_publishing());

  co_await refused_.wait(start_ + options_.warm_up);
  first_ = sample(sidecars);
  co_await refused_.wait(first_.time + options_.measure);
  last_ = sample(sidecars);
  measured_ = true;
  if (refused_.is_set()) co_return refusal_;

  const TimePoint deadline = deadline_in(options_.patience);
  const bool joined = co_await publishers.join(deadline);
  if (refused_.is_set()) co_return refusal_;
  while (tally_.missing() > 0 && now() < deadline) co_await delivered_.wait(deadline);
  if (!joined && tally_.missing() == 0)
    co_return Error::timeout("publishing did not finish in time");
  co_return tally_.verdict();
}

Task<> Load::keep_publishing() {
  const std::unique_ptr<Publisher> publisher = make_publisher(options_, payload_);
  while (!finished()) {
    if (tally_.missing() + options_.batch() > options_.window) {
      co_await delivered_.wait();
      continue;
    }
    const std::uint64_t first = tally_.issue(options_.batch());
    if (options_.rate > 0) {
      co_await sleep_until(due(first));
      time(send_lags_, first);
    }
    const Status published = co_await publisher->publish(first);
    if (!published) {
      refusal_ = published.error().in("a publish failed");
      refused_.set();
      co_return;
    }
  }
}

void Load::receive(std::string_view bytes, std::size_t messages) {
  const std::vector<std::uint64_t>& numbers = tally_.receive(bytes, messages);
  if (options_.rate > 0) {
    for (const std::uint64_t number : numbers) time(latencies_, number);
  }
  delivered_.notify();
}

// A fixed rate keeps to its whole schedule, however late: stopping by the clock would leave the
// slowest messages out of the latencies.
bool Load::finished() const {
  if (options_.rate == 0) return measured_;
  return due(tally_.issued()) >= start_ + options_.warm_up + options_.measure;
}

TimePoint Load::due(std::uint64_t number) const {
  const std::uint64_t first_of_batch = number - number % options_.batch();
  const Seconds offset(static_cast<double>(first_of_batch) / static_cast<double>(options_.rate));
  return start_ + std::chrono::round<Duration>(offset);
}

void Load::time(std::vector<Duration>& times, std::uint64_t number) const {
  const TimePoint intended = due(number);
  if (intended >= start_ + options_.warm_up) times.push_back(now() - intended);
}

Load::Sample Load::sample(const std::vector<clockid_t>& sidecars) const {
  Sample taken{.time = now(),
               .delivered = tally_.delivered(),
               .own_cpu = read_clock(CLOCK_PROCESS_CPUTIME_ID)};
  for (const clockid_t clock : sidecars) taken.sidecar_cpu += read_clock(clock);
  return taken;
}

std::string Load::report() const {
  std::string text;
  json::Writer writer(text);
  const auto count = [&writer](std::string_view name, std::uint64_t value) {
    writer.name(name).raw(std::to_string(value));
  };
  const auto figure = [&writer](std::string_view name, double value) {
    writer.name(name).raw(fmt::format("{:.2f}", value));
  };

  writer.begin_object();
  count("published", tally_.issued());
  count("delivered", tally_.delivered());
  count("duplicates", tally_.duplicates());
  count("corrupted", tally_.corrupted());
  if (last_.delivered > first_.delivered) {
    const auto messages = static_cast<double>(last_.delivered - first_.delivered);
    figure("messages_per_s", messages / Seconds(last_.time - first_.time).count());
    figure("cpu_us", Microseconds(last_.sidecar_cpu - first_.sidecar_cpu).count() / messages);
    figure("generator_cpu_us", Microseconds(last_.own_cpu - first_.own_cpu).count() / messages);
  }
  if (!latencies_.empty() && !send_lags_.empty()) {
    figure("latency_p50_us", percentile(latencies_, 50).count());
    figure("latency_p99_us", percentile(latencies_, 99).count());
    figure("send_lag_p50_us", percentile(send_lags_, 50).count());
    figure("send_lag_p99_us", percentile(send_lags_, 99).count());
  }
  writer.end_object();
  return text;
}

}  // namespace pillion::bench
