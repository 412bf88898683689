#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <string_view>

#include "components/async/socket.h"
#include "tests/bench/options.h"

namespace pillion::bench {

// Takes the undecoded bytes of a delivery, and how many messages they should hold.
using OnDelivery = std::function<void(std::string_view bytes, std::size_t messages)>;

// The app: answers discovery, and every delivery with success, until it is destroyed.
class Subscriber {
 public:
  virtual ~Subscriber() = default;
};

// `options` must outlive it.
std::unique_ptr<Subscriber> make_subscriber(const Options& options, Listener listener,
                                            OnDelivery on_delivery);

}  // namespace pillion::bench
