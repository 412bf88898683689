#include <fmt/core.h>

#include <array>

#include "cloudevents/json_writer.h"
#include "cloudevents/timestamp.h"
#include "components/async/scope.h"
#include "sidecar/cli/commands.h"
#include "sidecar/cli/remote.h"
#include "sidecar/cli/table.h"
#include "sidecar/cli/terminal.h"

namespace pillion::cli {
namespace {

struct Neighbour {
  invoke::Listing listing;
  std::string name;
  std::string_view state;
};

Task<> learn_state(Neighbour& one) {
  const std::optional<int> status = co_await probe(one.listing.address, "/v1.0/healthz");
  one.state = status ? "unknown" : "silent";
  if (status == 204) one.state = "ready";
  if (status == 500) one.state = "waiting";
}

std::string age_of(WallTime start) {
  const auto age = wall_time() - start;
  if (age >= 48h) return fmt::format("{}d", age / 24h);
  if (age >= 2h) return fmt::format("{}h", age / 1h);
  return age >= 2min ? fmt::format("{}m", age / 1min) : fmt::format("{}s", age / 1s);
}

std::string port_text(std::uint16_t port, std::string_view none) {
  return port == 0 ? std::string(none) : std::to_string(port);
}

void print_as_json(std::span<const Neighbour> all) {
  std::string text;
  json::Writer writer(text);
  writer.begin_array();
  for (const auto& [listing, name, state] : all) {
    writer.begin_object().member("appId", name).member("state", state);
    writer.member("address", listing.address.text());
    writer.name("httpPort").raw(port_text(listing.address.port, "null"));
    writer.name("grpcPort").raw(port_text(listing.grpc_port, "null"));
    writer.name("appPort").raw(port_text(listing.app_port, "null"));
    writer.name("pid").integer(listing.pid);
    writer.member("started", format_utc(Timestamp::of(listing.started))).end_object();
  }
  writer.end_array();
  print_json(text);
}

Task<Outcome> list_sidecars(const Call& call) {
  const Attempt<std::vector<invoke::Listing>> listings = local_sidecars(call);
  if (!listings) co_return listings.error();
  std::vector<Neighbour> all;
  all.reserve(listings->size());
  for (const invoke::Listing& one : *listings)
    all.push_back({one, app_name(one, call.environment)});
  Scope probing;
  for (Neighbour& one : all) probing.spawn(learn_state(one));
  co_await probing.join();

  if (call.is_on("--json")) {
    print_as_json(all);
    co_return Outcome{};
  }
  if (all.empty()) co_return Outcome{0, "no sidecar is running here"};
  Table table({"APP ID", "STATE", "PID", "AGE", "APP PORT", "GRPC PORT", "HTTP API"});
  for (const auto& [listing, name, state] : all) {
    table.add({name, std::string(state), std::to_string(listing.pid), age_of(listing.started),
               port_text(listing.app_port, ""), port_text(listing.grpc_port, ""),
               listing.address.text()});
  }
  table.show();
  co_return Outcome{};
}

constexpr std::array kListOptions{kJsonOption, kDataDirOption};

}  // namespace

constexpr Command kList{
    .name = "list",
    .summary = "List the sidecars that are running on this machine",
    .details =
        "It shows those that share a data folder, however they were started. A sidecar is "
        "\"waiting\" until its brokers and its app have answered.",
    .options = kListOptions,
    .examples = "pillion list --json",
    .run = list_sidecars,
};

}  // namespace pillion::cli
