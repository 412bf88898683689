#pragma once

#include <cstddef>

namespace pillion::cel {

// Of an expression. Its length and nesting are what daprd accepts.
inline constexpr std::size_t kMaxSourceBytes = 100'000;
inline constexpr std::size_t kMaxNesting = 250;
inline constexpr std::size_t kMaxPatterns = 100;

// Of one regular expression.
inline constexpr std::size_t kMaxPatternBytes = 10'000;
inline constexpr std::size_t kMaxPatternMemory = 1U << 20U;

// Of one evaluation. A step is one operation, one element visited, or kBytesPerStep bytes read.
inline constexpr std::size_t kMaxSteps = 5'000'000;
inline constexpr std::size_t kBytesPerStep = 32;
inline constexpr std::size_t kMaxMemory = 32U << 20U;
inline constexpr std::size_t kMaxComparedDepth = 100;

}  // namespace pillion::cel
