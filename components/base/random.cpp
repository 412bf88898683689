#include "components/base/random.h"

#include <sys/random.h>

#include <array>
#include <cerrno>
#include <string_view>
#include <system_error>

namespace pillion {

std::uint64_t random_bits() {
  thread_local std::array<std::uint64_t, 32> block;  // up to 256 bytes are never cut short
  thread_local std::size_t left = 0;
  while (left == 0) {
    if (getrandom(block.data(), sizeof block, 0) == sizeof block) {
      left = block.size();
    } else if (errno != EINTR) {
      throw std::system_error(errno, std::generic_category(), "getrandom");
    }
  }
  return block[--left];
}

double random_fraction() { return static_cast<double>(random_bits() >> 11U) * 0x1p-53; }

std::string random_uuid() {
  constexpr std::string_view kHex = "0123456789abcdef";
  std::string uuid = "xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx";
  std::uint64_t bits = random_bits();
  for (char& c : uuid) {
    if (c == 'y') bits = (random_bits() & ~0xCULL) | 0x8U;  // the variant, and bits for the rest
    if (c == 'x' || c == 'y') {
      c = kHex[bits & 0xFU];
      bits >>= 4U;
    }
  }
  return uuid;
}

}  // namespace pillion
