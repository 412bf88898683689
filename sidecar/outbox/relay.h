#pragma once

#include <set>

#include "sidecar/outbox/sender.h"

namespace pillion::outbox {

// Moves the rows of one table to a pub/sub component, a batch at a time, and waits out whatever
// fails.
class Relay {
 public:
  Relay(Table table, Route route, publish::Publisher& publisher, telemetry::Tracer& tracer)
      : table_(std::move(table)), route_(std::move(route)), sender_(route_, publisher, tracer) {}

  void start() { running_.spawn(run()); }
  // Lets the batch on its way finish.
  Task<> stop(TimePoint deadline);

 private:
  Task<> run();
  Task<Status> relay_batch();
  Task<Status> remove_published(std::span<const Parcel> parcels);
  Task<Status> set_aside_rejected(std::span<const Parcel> parcels);

  Table table_;
  Route route_;
  Sender sender_;
  // The events of rows that were published but could not be deleted: they need not go again. A
  // row's id alone would not do, since a database may use it twice.
  std::set<std::string> undeleted_;
  Latch stopping_;
  Scope running_;
};

}  // namespace pillion::outbox
