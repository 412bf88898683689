#include "sidecar/cli/supervisor.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstring>
#include <ctime>
#include <filesystem>

#include "sidecar/cli/children.h"
#include "sidecar/cli/relay.h"
#include "sidecar/cli/remote.h"
#include "sidecar/cli/terminal.h"
#include "sidecar/runtime/signals.h"

namespace pillion::cli {
namespace {

constexpr Duration kPollInterval = 10ms;
constexpr std::string_view kSidecarSuffix = ".sidecar";

std::vector<int> signals_to_follow() {
  std::vector<int> numbers{SIGCHLD, SIGINT, SIGTERM, SIGQUIT, SIGPIPE, SIGTSTP, SIGUSR1, SIGUSR2};
  struct sigaction hangup {};
  sigaction(SIGHUP, nullptr, &hangup);
  if (hangup.sa_handler != SIG_IGN) numbers.push_back(SIGHUP);  // as it is under nohup
  return numbers;
}

// An app that reads a terminal while we are in the background would take the shell's keys.
bool input_is_ours() { return isatty(STDIN_FILENO) == 0 || tcgetpgrp(STDIN_FILENO) == getpgrp(); }

std::vector<Address> http_addresses(const config::Flags& flags) {
  if (!flags.socket_folder.empty()) {
    return {{.path = fmt::format("{}/dapr-{}-http.socket", flags.socket_folder, flags.app_id)}};
  }
  std::vector<Address> addresses;
  addresses.reserve(flags.listen_addresses.size());
  for (const std::string& host : flags.listen_addresses) {
    const bool any = host.empty() || host == "0.0.0.0" || host == "::";
    addresses.push_back({any ? "localhost" : host, flags.http_port});
  }
  return addresses;
}

// The sidecar listens on one of its addresses at least.
Task<std::optional<int>> health_of(const config::Flags& flags, std::string_view route) {
  const std::vector<Address> addresses = http_addresses(flags);
  for (const Address& address : addresses) {
    const std::optional<int> status = co_await probe(address, route);
    if (status) co_return status;
  }
  co_return std::nullopt;
}

// With Dapr's name for it.
std::string log_path(const AppPlan& plan, std::string_view kind) {
  const std::time_t time = std::time(nullptr);
  std::array<char, 16> stamp{};
  std::strftime(stamp.data(), stamp.size(), "%Y%m%d%H%M%S", std::localtime(&time));
  return fmt::format("{}/.dapr/logs/{}_{}_{}.log", plan.folder, plan.sidecar.app_id, kind,
                     stamp.data());
}

std::shared_ptr<std::FILE> open_log(const std::string& path) {
  std::error_code shown_by_fopen;
  std::filesystem::create_directories(std::filesystem::path(path).parent_path(), shown_by_fopen);
  std::FILE* file = std::fopen(path.c_str(), "ae");
  if (file == nullptr) throw std::system_error(errno, std::generic_category(), path);
  return {file, [](std::FILE* ours) { std::fclose(ours); }};
}

// An app's process, or its sidecar's.
struct Process {
  const Child* child = nullptr;  // until it starts
  std::list<Relay> relays;
  bool mourned = false;  // its end has been dealt with

  [[nodiscard]] bool running() const { return child != nullptr && !child->code; }
  [[nodiscard]] bool lingering() const { return child != nullptr && !child->gone; }
};

struct Rider {
  const AppPlan& plan;
  std::size_t colour = 0;
  Process sidecar;
  Process app;

  [[nodiscard]] const std::string& id() const { return plan.sidecar.app_id; }
  [[nodiscard]] bool busy() const { return (plan.command.empty() ? sidecar : app).running(); }
};

class Supervisor {
 public:
  Supervisor(std::span<const AppPlan> plans, const config::Environment& environment)
      : environment_(environment) {
    for (const AppPlan& plan : plans) {
      riders_.push_back({plan, riders_.size()});
      name_width_ =
          std::max(name_width_, plan.sidecar.app_id.size() +
                                    (plan.sidecar_log.console ? kSidecarSuffix.size() : 0));
    }
  }

  Task<Outcome> run(Duration stop_timeout) {
    Scope following;
    following.spawn(follow_signals());
    for (Rider& rider : riders_) start_sidecar(rider);
    for (Rider& rider : riders_) co_await await_sidecar(rider);
    for (Rider& rider : riders_) {
      if (!stopping_ && !rider.plan.command.empty()) start_app(rider);
    }
    while (!stopping_ && std::ranges::any_of(riders_, &Rider::busy)) co_await changed_.wait();

    // No handler is cut off, and an app can publish to its last moment.
    stopping_ = true;
    co_await stop_deliveries();
    co_await stop_apps(stop_timeout);
    co_await stop_sidecars();
    co_return Outcome{code_};
  }

 private:
  void say(std::string_view message) {
    screen_.end_line();
    note(message);
  }

  [[nodiscard]] std::string prefix(const Rider& rider, std::string_view suffix,
                                   std::FILE* stream) const {
    constexpr std::array kColours{36, 33, 32, 35, 34};
    std::string text = fmt::format("{:<{}} | ", printable(rider.id()).append(suffix), name_width_);
    if (!terminal_width(stream) || !environment_.get("NO_COLOR").empty()) return text;
    return fmt::format("\x1b[{}{}m{}\x1b[0m", suffix.empty() ? "" : "2;",
                       kColours.at(rider.colour % kColours.size()), text);
  }

  void start(Rider& rider, Process& process, Launch launch) {
    const bool is_app = &process == &rider.app;
    const LogPlace& place = is_app ? rider.plan.app_log : rider.plan.sidecar_log;
    const auto file =
        place.file ? open_log(log_path(rider.plan, is_app ? "app" : "daprd")) : nullptr;
    const auto pipe_to = [&](std::FILE* stream) {
      std::array<int, 2> ends{};
      if (pipe2(ends.data(), O_CLOEXEC) != 0 || fcntl(ends[0], F_SETFL, O_NONBLOCK) != 0) {
        throw std::system_error(errno, std::generic_category(), "pipe");
      }
      Relay::Route route{prefix(rider, is_app ? "" : kSidecarSuffix, stream),
                         place.console ? stream : nullptr, file};
      process.relays.emplace_back(screen_, std::move(route), ends[0]);
      return ends[1];
    };
    launch.folder = rider.plan.folder;
    launch.output = pipe_to(stdout);
    launch.errors = is_app ? pipe_to(stderr) : launch.output;
    process.child = &children_.start(launch);
    close(launch.output);
    if (is_app) close(launch.errors);
  }

  void start_sidecar(Rider& rider) {
    std::vector<std::string> command = rider.plan.arguments();
    command.insert(command.begin(), std::filesystem::read_symlink("/proc/self/exe"));
    start(rider, rider.sidecar,
          {.command = std::move(command), .variables = environment_.variables});
  }

  void start_app(Rider& rider) {
    Launch launch{.command = rider.plan.command,
                  .variables = rider.plan.variables,
                  .keeps_input = riders_.size() == 1 && input_is_ours()};
    launch.variables.insert(environment_.variables.begin(), environment_.variables.end());
    launch.variables.emplace("PYTHONUNBUFFERED", "1");  // it holds back what goes to a pipe
    start(rider, rider.app, std::move(launch));
  }

  Task<> await_sidecar(const Rider& rider) {
    const config::Flags& flags = rider.plan.sidecar;
    while (!stopping_ && rider.sidecar.running()) {
      // An allow list may hide the route, and then any answer will do.
      const std::optional<int> status = co_await health_of(flags, "/v1.0/healthz/outbound");
      if (status && *status != 500) {
        say(flags.socket_folder.empty()
                ? fmt::format("the sidecar of {} is up: HTTP port {}, gRPC port {}", rider.id(),
                              flags.http_port, flags.grpc_port)
                : fmt::format("the sidecar of {} is up, in {}", rider.id(), flags.socket_folder));
        if (!rider.plan.sidecar_log.console)
          say(fmt::format("its log is in {}/.dapr/logs", rider.plan.folder));
        co_return;
      }
      co_await changed_.wait(deadline_in(kPollInterval));
    }
  }

  // A sidecar answers SIGUSR1 by failing its health check, once its handlers have returned.
  Task<> stop_deliveries() {
    const auto delivers = [](const Rider& rider) {
      return rider.sidecar.running() && rider.app.lingering();
    };
    for (const Rider& rider : riders_) {
      if (delivers(rider)) rider.sidecar.child->signal_group(SIGUSR1);
    }
    for (const Rider& rider : riders_) {
      while (delivers(rider)) {
        const std::optional<int> status = co_await health_of(rider.plan.sidecar, "/v1.0/healthz");
        if (status != 204) break;
        co_await changed_.wait(deadline_in(kPollInterval));
      }
    }
  }

  // First with the signal that we got, which some processes ignore in favour of SIGTERM.
  Task<> stop_apps(Duration timeout) {
    const int first = received_.value_or(SIGTERM);
    const auto lingers = [](const Rider& rider) { return rider.app.lingering(); };
    const std::array steps{first, first == SIGTERM ? 0 : SIGTERM, SIGKILL};
    for (const int number : steps) {
      for (const Rider& rider : riders_) {
        if (!lingers(rider)) continue;
        if (number == SIGKILL)
          say(fmt::format("killing {}, which is still running after {}", rider.id(),
                          format_duration(timeout)));
        rider.app.child->signal_group(number);
      }
      const TimePoint deadline = deadline_in(number == SIGKILL ? 5s : timeout / 2);
      while (std::ranges::any_of(riders_, lingers) && now() < deadline) {
        co_await changed_.wait(deadline_in(kPollInterval));
        review();  // the last of a group need not be our child
      }
    }
  }

  Task<> stop_sidecars() {
    for (const Rider& rider : riders_) {
      if (rider.sidecar.running()) rider.sidecar.child->signal_group(SIGTERM);
    }
    for (Rider& rider : riders_) {
      while (rider.sidecar.running()) co_await changed_.wait();
      for (Relay& relay : rider.app.relays) relay.drain();
    }
    screen_.end_line();
  }

  Task<> follow_signals() {
    for (;;) {
      const int number = co_await signals_.next();
      obey(number);
      changed_.notify();
    }
  }

  void obey(int number) {
    if (number == SIGCHLD) {
      review();
    } else if (number == SIGPIPE) {  // nobody reads our output
      stopping_ = true;
    } else if (number == SIGTSTP) {
      children_.signal_all(SIGSTOP);
      raise(SIGSTOP);
      children_.signal_all(SIGCONT);
    } else if (number == SIGUSR1 || number == SIGUSR2) {
      for (const Rider& rider : riders_) {
        if (rider.app.running()) kill(rider.app.child->pid, number);
      }
    } else if (!received_) {
      received_ = number;
      stopping_ = true;
      // npm and timeout pass on a signal that has reached us already.
      repeats_until_ = deadline_in(500ms);
      if (number == SIGINT && terminal_width(stderr)) std::fputc('\r', stderr);  // over the ^C
      say("stopping; a second Ctrl-C kills at once");
    } else if (number != SIGHUP && now() > repeats_until_) {
      children_.signal_all(SIGKILL);
    }
  }

  // Its exit code, the first time that this is asked after its end.
  static std::optional<int> fresh_end(Process& process) {
    if (process.child == nullptr || process.running() || std::exchange(process.mourned, true)) {
      return std::nullopt;
    }
    for (Relay& relay : process.relays) relay.drain();
    return process.child->code;
  }

  void review() {
    children_.reap();
    for (Rider& rider : riders_) {
      if (const std::optional<int> code = fresh_end(rider.app)) {
        say(fmt::format("{} ended with code {}", rider.id(), *code));
        if (code_ == 0) code_ = *code;
      }
      const int code = fresh_end(rider.sidecar).value_or(0);
      if (code == 0) continue;  // as when the app has asked it to shut down
      say(fmt::format("the sidecar of {} ended with code {}", rider.id(), code));
      if (!rider.plan.sidecar_log.console) say(rider.sidecar.relays.front().last_line());
      const bool decides = !std::exchange(stopping_, true) || rider.plan.command.empty();
      if (decides && code_ == 0) code_ = kFailed;
    }
  }

  const config::Environment& environment_;
  runtime::Signals signals_{signals_to_follow()};
  Children children_;
  Screen screen_;
  std::list<Rider> riders_;
  std::size_t name_width_ = 0;
  Signal changed_;
  bool stopping_ = false;
  std::optional<int> received_;  // the signal that asked us to stop
  TimePoint repeats_until_;
  int code_ = 0;
};

}  // namespace

Task<Outcome> supervise(std::span<const AppPlan> plans, const config::Environment& environment,
                        Duration stop_timeout) {
  Supervisor supervisor(plans, environment);
  co_return co_await supervisor.run(stop_timeout);
}

}  // namespace pillion::cli
