#include <algorithm>
#include <string>
#include <vector>

#include "sidecar/runtime/program.h"

int main(int argc, char** argv) {
  const std::vector<std::string> arguments(argv + std::min(argc, 1), argv + argc);
  return pillion::runtime::run_program(arguments);
}
