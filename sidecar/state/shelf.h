#pragma once

#include <memory>
#include <string>
#include <vector>

#include "components/async/signal.h"
#include "components/broker/broker.h"
#include "components/ledger/ledger.h"

namespace pillion::state {

// A ledger's shelf of messages that come due. Its readers hear at once of what is put there through
// this object, and within a second of what another process puts there.
class Shelf {
 public:
  Shelf(ledger::Ledger& ledger, std::string name) : ledger_(ledger), name_(std::move(name)) {}

  Task<Status> put(std::vector<ledger::Placement> placements);

  // Gives the messages as they come due, as a broker that parks would. It must not outlive the
  // Shelf.
  std::unique_ptr<broker::Consumer> read();

  [[nodiscard]] const std::string& name() const { return name_; }

 private:
  class Reader;

  // When one reader is next to look.
  struct Alarm : Queued {
    TimePoint due = kNever;
    Signal moved;
  };

  void expect(Duration due_in);

  ledger::Ledger& ledger_;
  std::string name_;
  Queue<Alarm> alarms_;
};

// When to look at a ledger again for what others have changed. All who look do so together, in one
// wake-up and one round trip.
TimePoint next_second();

}  // namespace pillion::state
