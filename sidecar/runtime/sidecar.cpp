#include "sidecar/runtime/sidecar.h"

#include <csignal>

#include "components/base/log.h"
#include "sidecar/app/monitor.h"
#include "sidecar/config/file_source.h"
#include "sidecar/invoke/invoker.h"
#include "sidecar/kubernetes/operator.h"
#include "sidecar/outbox/relays.h"
#include "sidecar/pull/service.h"
#include "sidecar/runtime/components.h"
#include "sidecar/runtime/reloader.h"
#include "sidecar/runtime/servers.h"
#include "sidecar/runtime/signals.h"

namespace pillion::runtime {
namespace {

class Sidecar {
 public:
  Sidecar(const config::Flags& flags, const config::Environment& environment,
          config::Source& source)
      : flags_(flags), environment_(environment), source_(source) {}

  Task<Status> run() {
    background_.spawn(start_up());
    Scope signals;
    signals.spawn(follow_signals());
    co_await stop_requested_.wait();
    background_.cancel();
    if (!outcome_ || !prepared_) co_return outcome_;

    Scope stopping;
    stopping.spawn(shut_down());
    co_await finished_.wait();
    co_return outcome_;
  }

 private:
  // Everything that can be judged without waiting for anyone.
  Status prepare() {
    Result<Setup> setup = Setup::read(source_, flags_);
    if (!setup) return setup.error();
    reloader_.log_warnings(*setup);
    if (flags_.metrics) {
      auto metrics = telemetry::Metrics::create(setup->configuration.metrics, flags_.app_id,
                                                environment_.get("NAMESPACE"));
      if (!metrics) return metrics.error();
      metrics_ = std::move(*metrics);
    }
    auto tracer = telemetry::Tracer::create(setup->configuration.tracing, flags_.app_id);
    if (!tracer) return tracer.error();
    tracer_ = std::move(*tracer);
    if (Status loaded = components_.load(setup->resources); !loaded) return loaded;
    if (Status checked = relays_.check(setup->resources); !checked) return checked;
    if (Status applied = pull_.apply(setup->resources); !applied) return applied;
    adopt(std::move(*setup));

    auto app = app::App::make({flags_, environment_, metrics_});
    if (!app) return app.error();
    Status listening = servers_.listen();
    if (!listening) return listening;
    if (*app) monitor_.emplace(flags_, *app, components_.pubsubs(), subscriptions_);
    invoker_.serve(*app, servers_.http_address());
    return {};
  }

  void adopt(Setup setup) {
    setup_ = std::move(setup);
    const config::Configuration& configuration = setup_.configuration;
    if (!configuration.name.empty()) log::info("Configuration loaded: {}", configuration.name);
    for (const std::string& name : setup_.resources.resiliency.names()) {
      log::info("Resiliency loaded: {}", name);
      metrics_.resiliency_loaded(name);
    }
  }

  Task<> start_up() {
    const TimePoint start = now();
    co_await source_.open();
    if (const Status status = prepare(); !status) co_return end_now(status.error());
    prepared_ = true;
    const Status connected = co_await components_.connect();
    if (!connected) co_return end_now(connected.error());
    subscriptions_.declare(setup_.resources.subscriptions);
    relays_.apply(setup_.resources);
    apply_pull();
    backend_.can_publish = true;
    background_.spawn(reloader_.run(setup_, std::bind_front(&Sidecar::apply, this)));
    if (monitor_) {
      monitor_->start();
      co_await monitor_->ready();
    }
    backend_.ready = true;
    log::info("dapr initialized. Status: Running. Init Elapsed {}ms", (now() - start) / 1ms);
  }

  Task<> follow_signals() {
    for (bool stopping = false;;) {
      const int signal = co_await signals_.next();
      if (signal == SIGHUP) {
        log::info("SIGHUP: reading the configuration again");
        reloader_.request();
      } else if (signal == SIGUSR1) {
        if (!backend_.can_publish || stop_requested_.is_set()) continue;
        background_.cancel();
        background_.spawn(stop_deliveries());
      } else if (std::exchange(stopping, true)) {
        end_now(Error::invalid("a second signal cut the shutdown short"));
      } else {
        log::info("received {}: shutting down", signal == SIGINT ? "SIGINT" : "SIGTERM");
        may_block_ = !stop_requested_.is_set();
        stop_requested_.set();
      }
    }
  }

  // For a supervisor that is about to stop the app. It learns from healthz that no handler runs.
  Task<> stop_deliveries() {
    log::info("SIGUSR1: deliveries stop, and the API stays up");
    for (const auto& [name, pubsub] : components_.pubsubs()) pubsub->quiesce();
    subscriptions_.stop(deadline_in(flags_.graceful_shutdown.value_or(Duration::max())));
    co_await subscriptions_.stopped();
    backend_.ready = false;
  }

  Task<Status> apply(Setup setup) {
    const config::Configuration& next = setup.configuration;
    auto tracer = telemetry::Tracer::create(next.tracing, flags_.app_id);
    if (!tracer) co_return tracer.error();
    if (Status checked = relays_.check(setup.resources); !checked) co_return checked;
    if (const auto read = pull::read_settings(setup.resources); !read) co_return read.error();
    const Status reloaded = co_await components_.reload(setup.resources);
    if (!reloaded) co_return reloaded;

    if (next.metrics != setup_.configuration.metrics) {
      log::warn("the new metrics settings take effect at the next start");
    }
    if (next.tracing != setup_.configuration.tracing) std::swap(tracer_, *tracer);
    adopt(std::move(setup));
    subscriptions_.declare(setup_.resources.subscriptions);
    relays_.apply(setup_.resources);
    apply_pull();
    backend_.taps.follow(components_.pubsubs());
    if (monitor_) monitor_->pubsubs_changed();
    log::info("the new configuration is in force");
    co_await tracer->flush(deadline_in(1s));
    co_return Status{};
  }

  void apply_pull() {
    const Status applied = pull_.apply(setup_.resources);
    if (!applied) log::error("the pull API is off: {}", applied.error().message);
  }

  void request_shutdown(bool force) {
    if (force) {
      log::warn("Force shutdown requested, exiting immediately without graceful shutdown");
      forcing_.spawn(end_after_answer());
    } else {
      log::info("Shutdown requested via API");
      stop_requested_.set();
    }
  }

  Task<> end_after_answer() {
    co_await sleep_for(100ms);
    end_now(Error::invalid("the shutdown was forced"));
  }

  void end_now(Error cause) {
    outcome_ = std::move(cause);
    stop_requested_.set();
    finished_.set();
  }

  // Subscriptions drain while the APIs still serve, so that a running handler can publish.
  Task<> shut_down() {
    for (const auto& [name, pubsub] : components_.pubsubs()) pubsub->quiesce();
    pull_.end_waits();
    backend_.taps.stop();
    if (may_block_ && flags_.block_shutdown) {
      log::info("Blocking graceful shutdown for {} or until app reports unhealthy...",
                format_duration(*flags_.block_shutdown));
      subscriptions_.stop(kNever);
      const TimePoint until = deadline_in(*flags_.block_shutdown);
      if (monitor_) {
        co_await before(until, monitor_->until_unhealthy());
      } else {
        co_await sleep_until(until);
      }
    }
    monitor_.reset();
    invoker_.withdraw();
    backend_.ready = false;
    const TimePoint deadline = deadline_in(flags_.graceful_shutdown.value_or(Duration::max()));
    subscriptions_.stop(deadline);
    const bool drained = co_await subscriptions_.stopped();
    backend_.closing.set();
    co_await servers_.drain(std::max(deadline, deadline_in(500ms)));
    // Cut off between a write and its removal, these would repeat messages.
    const auto patience = [&] { return std::clamp(deadline, deadline_in(1s), deadline_in(5s)); };
    co_await pull_.stop(patience());
    co_await backend_.taps.stopped(deadline_in(1s));
    co_await relays_.stop(patience());
    co_await components_.stop(patience());
    co_await tracer_.flush(deadline_in(1s));
    if (drained) {
      log::info("Daprd shutdown gracefully");
    } else {
      outcome_ =
          Error::timeout("handlers were still running after --dapr-graceful-shutdown-seconds");
    }
    finished_.set();
  }

  const config::Flags& flags_;
  const config::Environment& environment_;
  config::Source& source_;
  Signals signals_;
  Reloader reloader_{source_, flags_};
  Setup setup_;
  telemetry::Metrics metrics_;
  telemetry::Tracer tracer_;
  Components components_{flags_, environment_, metrics_};
  publish::Publisher publisher_{flags_, components_.pubsubs(), metrics_, tracer_};
  delivery::Subscriptions subscriptions_{flags_, components_.pubsubs(), metrics_, tracer_};
  pull::Service pull_{flags_, components_.pubsubs(), publisher_, metrics_};
  outbox::Relays relays_{flags_, publisher_, tracer_};
  invoke::Invoker invoker_{flags_, environment_, setup_.configuration, subscriptions_};
  std::optional<app::Monitor> monitor_;
  api::Backend backend_{.flags = flags_,
                        .environment = environment_,
                        .configuration = setup_.configuration,
                        .resources = setup_.resources,
                        .metrics = metrics_,
                        .tracer = tracer_,
                        .pubsubs = components_.pubsubs(),
                        .publisher = publisher_,
                        .subscriptions = subscriptions_,
                        .pull = pull_,
                        .invoker = invoker_,
                        .shut_down = std::bind_front(&Sidecar::request_shutdown, this)};
  Servers servers_{backend_};

  bool prepared_ = false;
  bool may_block_ = false;
  Latch stop_requested_;
  Latch finished_;
  Status outcome_;
  Scope forcing_;
  Scope background_;
};

Result<std::unique_ptr<config::Source>> make_source(const config::Flags& flags,
                                                    const config::Environment& environment) {
  if (flags.control_plane) return kubernetes::make_operator_source(flags, environment);
  return {std::make_unique<config::FileSource>(flags, environment)};
}

}  // namespace

Task<Status> run_sidecar(const config::Flags& flags, const config::Environment& environment) {
  const Result<std::unique_ptr<config::Source>> source = make_source(flags, environment);
  if (!source) co_return source.error();
  Sidecar sidecar(flags, environment, **source);
  co_return co_await sidecar.run();
}

}  // namespace pillion::runtime
