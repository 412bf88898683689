#include "sidecar/outbox/relays.h"

#include <algorithm>
#include <array>

#include "components/base/log.h"
#include "components/base/text.h"
#include "sidecar/outbox/relay.h"

namespace pillion::outbox {
namespace {

struct Driver {
  std::string_view type;
  Result<std::unique_ptr<Database>> (*make)(SettingsReader&);
};

constexpr std::array kDrivers{
    Driver{"outbox.mysql", make_mysql},
    Driver{"outbox.postgresql", make_postgresql},
    Driver{"outbox.sqlite", make_sqlite},
};

bool is_outbox(const config::ComponentSpec& spec) { return spec.type.starts_with("outbox."); }

Result<std::unique_ptr<Database>> make_database(const config::ComponentSpec& spec,
                                                SettingsReader& settings) {
  std::vector<std::string_view> types;
  for (const Driver& driver : kDrivers) {
    if (driver.type == spec.type) return driver.make(settings);
    types.push_back(driver.type);
  }
  return Error::invalid(fmt::format("{}: {} is not supported by pillion{}", spec.describe(),
                                    spec.type, did_you_mean(spec.type, types)));
}

std::string read_pubsub(SettingsReader& settings, const config::Resources& resources) {
  std::string name = settings.required_text("pubsub");
  std::vector<std::string_view> names;
  for (const config::ComponentSpec& spec : resources.components) {
    if (spec.is_pubsub()) names.push_back(spec.name);
  }
  if (std::ranges::find(names, name) == names.end()) {
    settings.refuse("pubsub",
                    "names no pub/sub component in this app's scope" + did_you_mean(name, names));
  }
  return name;
}

Task<> retire(std::unique_ptr<Relay> relay, TimePoint deadline) { co_await relay->stop(deadline); }

}  // namespace

Relays::Relays(const config::Flags& flags, publish::Publisher& publisher, telemetry::Tracer& tracer)
    : flags_(flags), publisher_(publisher), tracer_(tracer) {}

Relays::~Relays() = default;

Status Relays::check(const config::Resources& resources) {
  for (const config::ComponentSpec& spec : resources.components) {
    if (!is_outbox(spec) || spec.ignore_errors) continue;
    if (const auto relay = make(spec, resources); !relay) return relay.error();
  }
  return {};
}

void Relays::apply(const config::Resources& resources) {
  std::vector<Running> previous = std::exchange(running_, {});
  for (const config::ComponentSpec& spec : resources.components) {
    if (!is_outbox(spec)) continue;
    if (const auto kept = std::ranges::find(previous, spec, &Running::spec);
        kept != previous.end()) {
      running_.push_back({spec, std::move(kept->relay)});
    } else if (flags_.test_mode) {
      log::info("outbox {}: no relay runs in test mode", spec.name);
    } else if (auto relay = make(spec, resources)) {
      log::info("Component loaded: {} ({})", spec.name, spec.type);
      running_.emplace_back(Running{spec, std::move(*relay)}).relay->start();
    } else {
      log::warn("outbox {} is skipped: {}", spec.name, relay.error().message);
    }
  }
  for (Running& gone : previous) {
    if (gone.relay) retiring_.spawn(retire(std::move(gone.relay), deadline_in(5s)));
  }
}

Task<> Relays::stop(TimePoint deadline) {
  for (Running& each : running_) retiring_.spawn(retire(std::move(each.relay), deadline));
  running_.clear();
  co_await retiring_.join(deadline);
  retiring_.cancel();
}

Result<std::unique_ptr<Relay>> Relays::make(const config::ComponentSpec& spec,
                                            const config::Resources& resources) {
  if (spec.problem) return *spec.problem;
  SettingsReader settings(spec.settings, spec.describe());
  Result<std::unique_ptr<Database>> database = make_database(spec, settings);
  if (!database) return database.error();
  Table::Options options = Table::read_options(settings);
  options.largest_row = flags_.max_body_size;
  Route route{.name = spec.name,
              .app_id = flags_.app_id,
              .table = settings.text("table", "outbox"),
              .pubsub = read_pubsub(settings, resources)};
  if (const Status read = settings.finish(); !read) return read.error();
  return std::make_unique<Relay>(Table(std::move(*database), std::move(options)), std::move(route),
                                 publisher_, tracer_);
}

}  // namespace pillion::outbox
