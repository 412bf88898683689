#include "components/async/frames.h"

#include <array>
#include <new>

namespace pillion {
namespace {

constexpr std::size_t kGranule = 64;
constexpr std::size_t kMostSpare = 160;  // of each size

// g++ tells of the address sanitizer by a macro, and clang by a feature.
#if defined(__SANITIZE_ADDRESS__)
#define PILLION_SANITIZES_ADDRESSES
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define PILLION_SANITIZES_ADDRESSES
#endif
#endif

#ifdef PILLION_SANITIZES_ADDRESSES
constexpr std::size_t kSizes = 1;  // none is reused, so the sanitizer sees each use of a dead one
#else
constexpr std::size_t kSizes = 32;
#endif

struct Spare {
  Spare* next;
};

struct Spares {
  Spare* first = nullptr;
  std::size_t count = 0;
};

constinit thread_local std::array<Spares, kSizes> spares_by_granules;

constexpr std::size_t granules_in(std::size_t size) { return (size + kGranule - 1) / kGranule; }

}  // namespace

void* ReusedFrame::operator new(std::size_t size) {  // NOLINT(*-new-delete-*)
  const std::size_t granules = granules_in(size);
  if (granules >= kSizes) return ::operator new(size);
  Spares& spares = spares_by_granules[granules];
  Spare* spare = spares.first;
  if (spare == nullptr) return ::operator new(granules* kGranule);
  spares = {spare->next, spares.count - 1};
  return spare;
}

void ReusedFrame::operator delete(void* frame, std::size_t size) noexcept {
  const std::size_t granules = granules_in(size);
  if (granules >= kSizes || spares_by_granules[granules].count == kMostSpare) {
    ::operator delete(frame);
    return;
  }
  Spares& spares = spares_by_granules[granules];
  spares = {new (frame) Spare{spares.first}, spares.count + 1};
}

}  // namespace pillion
