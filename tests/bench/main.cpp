#include <fmt/core.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <ctime>

#include "components/async/descriptor.h"
#include "components/async/loop.h"
#include "components/base/text.h"
#include "tests/bench/load.h"
#include "tests/bench/puller.h"
#include "tests/bench/subscriber.h"

namespace pillion::bench {
namespace {

constexpr Duration kStartLimit = 10min;

// The sidecars need the app in order to start, so their process ids can only come later.
Task<Result<std::vector<clockid_t>>> await_sidecars() {
  Descriptor input(dup(STDIN_FILENO));
  const bool readable = co_await input.readable(deadline_in(kStartLimit));
  std::array<char, 256> line{};
  if (!readable || read(input.number(), line.data(), line.size() - 1) <= 0) {
    co_return Error::invalid("no line came on standard input");
  }
  std::vector<clockid_t> clocks;
  for (const std::string_view id : split_list(line.data())) {
    const auto process = static_cast<pid_t>(parse_integer(id).value_or(0));
    if (process <= 0 || clock_getcpuclockid(process, &clocks.emplace_back()) != 0) {
      co_return Error::invalid(fmt::format("no process has the id \"{}\"", id));
    }
  }
  co_return clocks;
}

Task<Status> generate(const Options& options) {
  Result<Listener> listener = Listener::open({.host = "127.0.0.1", .port = options.app_port});
  if (!listener) co_return listener.error();
  Load load(options);
  const std::unique_ptr<Subscriber> subscriber =
      make_subscriber(options, std::move(*listener), std::bind_front(&Load::receive, &load));

  const Result<std::vector<clockid_t>> sidecars = co_await await_sidecars();
  if (!sidecars) co_return sidecars.error();
  Puller puller(options, std::bind_front(&Load::receive, &load));
  Status outcome;
  if (options.pull_port != 0) outcome = co_await puller.start();
  if (outcome) outcome = co_await load.run(*sidecars);
  fmt::print("{}\n", load.report());
  co_return puller.status() ? outcome : puller.status();
}

Task<> run(const Options& options, Status& outcome) { outcome = co_await generate(options); }

}  // namespace
}  // namespace pillion::bench

int main(int argc, char** argv) {
  const auto options = pillion::bench::parse_options(argc, argv);
  if (!options) return options.error();

  pillion::Status outcome;
  pillion::Loop().run(pillion::bench::run(*options, outcome));
  if (!outcome) fmt::print(stderr, "pillion_load: {}\n", outcome.error().message);
  return outcome ? 0 : 1;
}
