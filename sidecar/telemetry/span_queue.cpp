#include "sidecar/telemetry/span_queue.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "components/async/scope.h"
#include "components/base/backoff.h"
#include "components/base/log.h"

namespace pillion::telemetry {
namespace {

constexpr Backoff kRetryBackoff{.first = 500ms, .factor = 4, .jitter = 0.2};
constexpr Duration kReportInterval = 30s;

}  // namespace

class SpanQueue::Lane {
 public:
  explicit Lane(std::unique_ptr<Exporter> exporter) : exporter_(std::move(exporter)) {}

  void push(std::shared_ptr<const SpanData> span) {
    if (waiting_.size() >= kCapacity) {
      drop(1, "it does not keep up");
      return;
    }
    waiting_.push_back(std::move(span));
    if (worker_.empty()) worker_.spawn(work());
    if (waiting_.size() == kBatchSize) ready_.notify();
  }

  // Stops lingering until the queue is empty.
  void hurry() {
    hurried_ = !worker_.empty();
    ready_.notify();
  }

  Task<> finish(TimePoint deadline) {
    const bool done = co_await worker_.join(deadline);
    if (!done) {
      log::warn("{} spans were not exported to {} in time", waiting_.size() + sending_.size(),
                exporter_->name());
    }
    report();
  }

 private:
  Task<> work() {
    while (!waiting_.empty()) {
      // Even a full batch yields, so that a long queue does not hold up the loop.
      const bool linger = !hurried_ && waiting_.size() < kBatchSize;
      co_await ready_.wait(deadline_in(linger ? kLinger : Duration::zero()));

      const auto end =
          waiting_.begin() + static_cast<std::ptrdiff_t>(std::min(waiting_.size(), kBatchSize));
      sending_.assign(waiting_.begin(), end);
      waiting_.erase(waiting_.begin(), end);
      const Status sent = co_await send();
      if (!sent) drop(sending_.size(), sent.error().message);
      sending_.clear();
      report_if_due();
    }
    hurried_ = false;
  }

  Task<Status> send() {
    for (int tries = 1;; ++tries) {
      Status sent = co_await exporter_->send(sending_);
      // A collector that is down must not use up the time for a shutdown.
      if (sent || !sent.error().retryable() || tries == kTries || hurried_) co_return sent;
      const TimePoint again = deadline_in(kRetryBackoff.after(tries));
      while (!hurried_ && now() < again) co_await ready_.wait(again);
    }
  }

  void drop(std::size_t count, std::string_view cause) {
    dropped_ += count;
    cause_ = cause;
    report_if_due();
  }

  void report_if_due() {
    if (now() >= next_report_) report();
  }

  void report() {
    if (dropped_ == 0) return;
    log::warn("Dropped {} spans meant for {}: {}", dropped_, exporter_->name(), cause_);
    dropped_ = 0;
    next_report_ = deadline_in(kReportInterval);
  }

  std::unique_ptr<Exporter> exporter_;
  std::vector<std::shared_ptr<const SpanData>> waiting_;
  std::vector<std::shared_ptr<const SpanData>> sending_;
  bool hurried_ = false;
  Signal ready_;

  std::size_t dropped_ = 0;  // since the last report
  std::string cause_;        // of the last drop
  TimePoint next_report_ = TimePoint::min();

  Scope worker_;
};

SpanQueue::SpanQueue(Exporters exporters) {
  for (std::unique_ptr<Exporter>& exporter : exporters) lanes_.emplace_back(std::move(exporter));
}

SpanQueue::~SpanQueue() = default;

void SpanQueue::push(SpanData span) {
  const auto shared = std::make_shared<const SpanData>(std::move(span));
  for (Lane& lane : lanes_) lane.push(shared);
}

Task<> SpanQueue::flush(TimePoint deadline) {
  for (Lane& lane : lanes_) lane.hurry();
  for (Lane& lane : lanes_) co_await lane.finish(deadline);
}

}  // namespace pillion::telemetry
