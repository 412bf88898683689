#include "components/async/descriptor.h"

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>

#include "components/async/signal.h"

namespace pillion {

using boost::asio::posix::stream_descriptor;

struct Descriptor::State {
  explicit State(int number) : descriptor(Loop::current().io(), number) {}

  stream_descriptor descriptor;
  Signal ready;
  bool watching = false;
};

Descriptor::Descriptor(int number) : state_(std::make_shared<State>(number)) {}

int Descriptor::number() const { return state_->descriptor.native_handle(); }

Task<bool> Descriptor::readable(TimePoint deadline) {
  if (!std::exchange(state_->watching, true)) {
    state_->descriptor.async_wait(
        stream_descriptor::wait_read,
        [weak = std::weak_ptr(state_)](const boost::system::error_code& /*left to the read*/) {
          if (const std::shared_ptr<State> state = weak.lock()) {
            state->watching = false;
            state->ready.notify();
          }
        });
  }
  co_return co_await state_->ready.wait(deadline);
}

}  // namespace pillion
