// Gives one target to libFuzzer. Run it in a folder of its own, as run.sh does.

#include <fmt/core.h>

#include <csignal>
#include <cstdint>
#include <filesystem>
#include <fstream>

#include "tests/fuzz/target.h"

namespace {

const pillion::fuzz::Target& chosen() {
  static const pillion::fuzz::Target target = pillion::fuzz::PILLION_FUZZ_TARGET();
  return target;
}

}  // namespace

// libFuzzer takes seeds and words from files alone, which it opens after this.
extern "C" int LLVMFuzzerInitialize(int* /*count*/, char*** /*arguments*/) {
  std::filesystem::create_directory("corpus");
  for (int number = 0; const std::string& seed : chosen().seeds) {
    std::ofstream(fmt::format("corpus/seed-{}", ++number), std::ios::binary) << seed;
  }
  std::ofstream words("words");
  for (const std::string_view word : chosen().words) {
    words << '"';
    for (const char c : word) words << fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
    words << "\"\n";
  }
  // At its limit of CPU time, it ends in good order and prints its figures.
  std::signal(SIGXCPU, [](int /*number*/) { std::raise(SIGUSR1); });
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  chosen().check({reinterpret_cast<const char*>(bytes), size});
  return 0;
}
