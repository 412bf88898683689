#include "sidecar/runtime/signals.h"

#include <sys/signalfd.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <system_error>

namespace pillion::runtime {
namespace {

int open_signal_descriptor(std::span<const int> numbers) {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : numbers) sigaddset(&signals, number);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  const int descriptor = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);
  if (descriptor < 0) throw std::system_error(errno, std::generic_category(), "signalfd");
  return descriptor;
}

}  // namespace

Signals::Signals() : Signals(std::array{SIGINT, SIGTERM, SIGHUP, SIGUSR1}) {}

Signals::Signals(std::span<const int> numbers) : descriptor_(open_signal_descriptor(numbers)) {}

Task<int> Signals::next() {
  signalfd_siginfo info{};
  while (read(descriptor_.number(), &info, sizeof info) != sizeof info) {
    co_await descriptor_.readable();
  }
  co_return static_cast<int>(info.ssi_signo);
}

}  // namespace pillion::runtime
