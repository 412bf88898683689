#pragma once

#include <cstddef>

namespace pillion {

// The base of a promise whose frames are reused. A message passes through dozens of coroutines,
// and a batch holds more frames of one size than malloc's own cache does.
struct ReusedFrame {
  static void* operator new(std::size_t size);  // NOLINT(*-new-delete-*): the sized delete matches
  static void operator delete(void* frame, std::size_t size) noexcept;
};

}  // namespace pillion
