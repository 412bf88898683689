#pragma once

#include <map>

#include "components/outbox/table.h"
#include "sidecar/publish/publisher.h"

namespace pillion::outbox {

// Where a relay's rows come from and go to.
struct Route {
  std::string name;  // the component's
  std::string app_id;
  std::string table;
  std::string pubsub;
};

// The same for a row whenever it is read, and by whichever replica.
std::string event_id(const Route& route, const Row& row);

// A row on its way, and what became of it.
struct Parcel {
  enum class Fate : std::uint8_t { kKept, kPublished, kRejected };

  void reject(std::string why) {
    fate = Fate::kRejected;
    reason = std::move(why);
  }

  Row row;
  std::string event_id;
  Metadata metadata;
  Fate fate = Fate::kKept;
  std::string reason;
};

// Publishes rows in order for each topic, tells a bad row from an outage, and pauses a topic that
// fails.
class Sender {
 public:
  Sender(const Route& route, publish::Publisher& publisher, telemetry::Tracer& tracer)
      : route_(route), publisher_(publisher), tracer_(tracer) {}

  // Decides the fate of those that are kept so far. After one that stays kept, so do all the later
  // ones of its topic that the broker was asked to take.
  Task<> send(std::span<Parcel> parcels);

  void pause(const std::string& topic, const Error& cause);
  [[nodiscard]] std::vector<std::string> paused() const;

 private:
  struct Trouble {
    int failures = 0;
    TimePoint until;
    Error cause;
    std::uint64_t since = 0;  // the first batch that met this cause
  };

  Task<> send_topic(std::string topic, std::vector<Parcel*> parcels, TimePoint deadline);
  Task<publish::Outcome> publish(std::span<Parcel* const> parcels);
  Status judge(std::span<Parcel* const> parcels, std::span<const publish::Receipt> receipts);

  const Route& route_;
  publish::Publisher& publisher_;
  telemetry::Tracer& tracer_;
  std::map<std::string, Trouble> troubles_;  // by topic
  std::uint64_t batch_ = 0;
  std::uint64_t last_accepted_ = 0;  // the last batch of which the broker took a row
};

}  // namespace pillion::outbox
