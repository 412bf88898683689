#pragma once

#include <memory>
#include <optional>
#include <string>

#include "sidecar/pull/intake.h"
#include "sidecar/pull/stock.h"

namespace pillion::pull {

// What a caller of Subscribe asks for.
struct Order {
  std::string subscription;
  std::optional<std::string> filter;  // nothing leaves the subscription as it is, or absent
  std::size_t batch_size = 10;
  Duration timeout = 1min;
  bool deletes = false;
  std::optional<ledger::Sequence> deferred;  // that message alone, at once
};

// Messages on their way to a caller. Unless it is confirmed before it is destroyed, they are handed
// back as if they had never been taken.
class Handover {
 public:
  Handover() = default;
  Handover(const Handover&) = delete;
  Handover& operator=(const Handover&) = delete;
  ~Handover() { call_->over.set(); }

  [[nodiscard]] std::vector<Message> take_messages() { return std::move(call_->batch.messages); }
  void confirm() {
    call_->confirmed = true;
    call_->over.set();
  }

 private:
  friend class Subscription;
  struct Call {
    Stock::Batch batch;
    Status status;
    Latch ready;
    Latch over;
    bool confirmed = false;
  };

  std::shared_ptr<Call> call_ = std::make_shared<Call>();
};

// One pull subscription, as this replica serves it.
class Subscription {
 public:
  Subscription(std::string name, Settings settings, std::shared_ptr<publish::Pubsub> pubsub,
               telemetry::Metrics& metrics)
      : context_(std::move(name), std::move(settings), std::move(pubsub), metrics) {}

  // Waits until there is a message, or for the order's timeout. If cancelled, nothing is lost.
  Task<Result<std::shared_ptr<Handover>>> receive(Order order);
  Task<Result<bool>> settle(Acknowledgement acknowledgement) {
    return stock_.settle(std::move(acknowledgement));
  }

  [[nodiscard]] const Context& context() const { return context_; }
  [[nodiscard]] const Status& status() const { return intake_.status(); }
  // On the broker and on the shelf; nothing if that is unknown by `deadline`.
  Task<std::optional<std::uint64_t>> backlog(TimePoint deadline);

  // Ends the calls that wait, and refuses new ones.
  void end_waits();
  // Lets the handovers on their way end, and leaves the broker.
  Task<> stop(TimePoint deadline);

 private:
  using Call = Handover::Call;

  Task<> serve(Order order, std::shared_ptr<Call> call);
  Task<Status> fill(const Order& order, Call& call);
  Task<Status> gather(Duration timeout, Call& call);
  Task<> wake_when_over(Call& call);

  Context context_;
  Intake intake_{context_};
  Stock stock_{context_};
  bool ending_ = false;
  Scope calls_;
};

}  // namespace pillion::pull
