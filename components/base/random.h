#pragma once

#include <cstdint>
#include <string>

// Randomness from the kernel, fetched a block at a time. Safe on any thread.
namespace pillion {

std::uint64_t random_bits();

// Uniform in [0, 1).
double random_fraction();

// A version 4 UUID in lower case.
std::string random_uuid();

}  // namespace pillion
