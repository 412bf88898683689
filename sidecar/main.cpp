#include <algorithm>
#include <string>
#include <vector>

#include "sidecar/cli/program.h"

int main(int argc, char** argv) {
  const std::vector<std::string> arguments(argv + std::min(argc, 1), argv + argc);
  return pillion::cli::run_program(argc > 0 ? argv[0] : "", arguments);
}
