#pragma once

#include <optional>
#include <string>

#include "sidecar/delivery/dispatcher.h"
#include "sidecar/delivery/window.h"

namespace pillion::delivery {

// Sees one message at a time through, from its arrival to its settlement: filter, route, call,
// retry, dead-letter.
class Courier {
 public:
  struct Ending {
    broker::Settlement settlement;
    bool handled = false;  // by the app, with success
  };

  Courier(Context& context, Dispatcher& dispatcher, Window& window)
      : context_(context), dispatcher_(dispatcher), window_(window) {}

  Task<Ending> deliver(Parcel& parcel, Window::Place& place);

  // Holds a message for a while, or until stop(), without its taking up room.
  Task<> wait(Window::Place& place, Duration delay);

  // From now on, whatever is not in a call is handed back, and so is whatever fails.
  void stop();
  [[nodiscard]] bool stopped() const { return dispatcher_.stopped(); }

  Task<bool> until_app_down() { return app_down_.wait(); }

  [[nodiscard]] std::string describe(const Parcel& parcel) const;

 private:
  // The end of a message; or nothing, if the app is to be called again.
  using Next = std::optional<Ending>;

  [[nodiscard]] std::optional<Reply> inspect(Parcel& parcel) const;
  [[nodiscard]] std::optional<Duration> retry_delay(const Parcel& parcel, const Reply& reply) const;
  Task<Next> await_tenure(Parcel& parcel, Window::Place& place);
  Task<Next> follow_up(Parcel& parcel, Window::Place& place, const Reply& reply);
  Task<Next> retry(Parcel& parcel, Window::Place& place, const Reply& reply, Duration delay);
  Task<Next> keep(Parcel& parcel, Window::Place& place, const Reply& reply);
  Task<Next> dead_letter(Parcel& parcel, Window::Place& place, const Reply& reply, bool to_topic);
  Ending discard(const Parcel& parcel, const Reply& reply);
  Ending reject(const Parcel& parcel, const Reply& reply);
  void count(const Parcel& parcel, telemetry::Outcome outcome, telemetry::Outcome status);

  Context& context_;
  Dispatcher& dispatcher_;
  Window& window_;
  Latch stopping_;
  Latch app_down_;
};

}  // namespace pillion::delivery
