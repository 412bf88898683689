#include "sidecar/delivery/window.h"

#include <algorithm>

namespace pillion::delivery {
namespace {

constexpr std::size_t kMostBytes = std::size_t{32} << 20U;
constexpr std::size_t kMostWaiting = 1024;
constexpr std::size_t kFirstGuessAtSize = std::size_t{1} << 20U;

}  // namespace

Window::Place::Place(Window& window, const broker::Message& message)
    : window_(window), bytes_(message.body.size()) {
  ++window_.active_;
  window_.bytes_ += bytes_;
}

Window::Place::~Place() {
  --(waiting_ ? window_.waiting_ : window_.active_);
  window_.bytes_ -= bytes_;
  window_.loaded_ -= loaded_;
  if (loaded_ > 0) window_.unloaded_.notify();
  window_.freed();
}

void Window::Place::set_waiting(bool waiting) {
  --(waiting_ ? window_.waiting_ : window_.active_);
  waiting_ = waiting;
  ++(waiting_ ? window_.waiting_ : window_.active_);
  window_.freed();
}

// One fetch can bring references to far more than the window holds.
Task<> Window::Place::make_room(std::size_t blob) {
  bytes_ += blob;
  window_.bytes_ += blob;
  window_.usual_size_ = std::max(window_.usual_size_, blob);
  const Semaphore::Permit first_in_line = co_await window_.loading_.acquire();
  while (window_.loaded_ > 0 && window_.loaded_ + blob > kMostBytes) {
    co_await window_.unloaded_.wait();
  }
  loaded_ += blob;
  window_.loaded_ += blob;
}

// Fetching starts again when a quarter of the prefetch is gone, so that a busy subscription makes
// few and large fetches, and is never out of work.
Window::Window(std::size_t busy, std::size_t prefetch)
    : most_active_(busy + prefetch),
      least_fetch_(std::max<std::size_t>(prefetch / 4, 1)),
      usual_size_(kFirstGuessAtSize) {}

Task<std::size_t> Window::credit() {
  while (room() == 0) co_await has_room_.wait();
  co_return room();
}

void Window::fetched(std::span<const broker::Delivery> deliveries) {
  usual_size_ -= usual_size_ / 2;
  for (const broker::Delivery& delivery : deliveries) {
    usual_size_ = std::max(usual_size_, delivery.message.body.size());
  }
}

bool Window::crowded() const { return waiting_ >= kMostWaiting / 4 || bytes_ >= kMostBytes / 2; }

std::size_t Window::room() const {
  if (active_ + least_fetch_ > most_active_) return 0;
  if (waiting_ >= kMostWaiting || bytes_ >= kMostBytes) return 0;
  return std::clamp<std::size_t>((kMostBytes - bytes_) / usual_size_, 1, most_active_ - active_);
}

void Window::freed() {
  if (has_room_.awaited() && room() > 0) has_room_.notify();
}

}  // namespace pillion::delivery
