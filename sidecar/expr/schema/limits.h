#pragma once

#include <cstddef>

namespace pillion::schema {

// Of a schema.
inline constexpr std::size_t kMaxSourceBytes = 1U << 20U;
inline constexpr std::size_t kMaxSourceNesting = 200;
inline constexpr std::size_t kMaxSubschemas = 10'000;
inline constexpr std::size_t kMaxPathBytes = 2'048;
inline constexpr std::size_t kMaxPatterns = 200;
inline constexpr std::size_t kMaxPatternMemory = 1U << 20U;

// Of one validation. The depth counts subschemas inside one another, or levels of a value that is
// compared. A step is one subschema applied, one name or element visited, or kBytesPerStep read.
inline constexpr std::size_t kMaxDepth = 500;
inline constexpr std::size_t kBaseSteps = 5'000'000;
inline constexpr std::size_t kStepsPerInstanceByte = 4;
inline constexpr std::size_t kBytesPerStep = 32;

}  // namespace pillion::schema
