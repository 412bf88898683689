#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace pillion::bench {

// The benchmark's message: an order in JSON, of an exact size, that starts with its number.
//
// It is compact, its keys are sorted and its numbers fit a double, so its bytes survive a sidecar
// that re-encodes it. The subscriber can thus check a delivery by comparing, and parses nothing.
class Payload {
 public:
  static constexpr std::size_t kLeastSize = 64;
  static constexpr std::size_t kMostSize = std::size_t{16} << 20U;

  explicit Payload(std::size_t size);

  void append(std::string& out, std::uint64_t number) const;

  // The number of the first intact message in `text`, which is left at that message's end.
  std::optional<std::uint64_t> take(std::string_view& text) const;

 private:
  std::string tail_;  // what follows the number
};

// Moves `text` past the first `marker` in it; false if there is none.
bool skip_past(std::string_view& text, std::string_view marker);

}  // namespace pillion::bench
