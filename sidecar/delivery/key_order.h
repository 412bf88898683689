#pragma once

#include <map>
#include <set>
#include <string>

#include "components/async/scope.h"
#include "components/async/semaphore.h"
#include "components/ledger/ledger.h"

namespace pillion::delivery {

// The messages of one key take turns, in the order they ask.
class Turns {
  struct Line {
    Semaphore turn{1};
    std::size_t length = 0;
  };
  using Lines = std::map<std::string, Line, std::less<>>;

 public:
  // A place in a key's line, and then the turn, for as long as this lives.
  class Ticket {
   public:
    Ticket(Turns& turns, const std::string& key);
    Ticket(const Ticket&) = delete;
    Ticket& operator=(const Ticket&) = delete;
    ~Ticket();

    [[nodiscard]] bool must_wait() const { return line_->second.length > 1; }
    Task<> wait();

   private:
    Lines& lines_;
    Lines::iterator line_;
    Semaphore::Permit turn_;
  };

 private:
  Lines lines_;
};

// Which keys have messages on the shelf, so that their next ones must queue behind those. It may
// name a key for too long, which costs only a detour, but never for too short. Only the holder of
// the subscription's lease puts messages in lanes, so it alone can know.
class Lanes {
 public:
  Lanes(ledger::Ledger& ledger, std::string shelf) : ledger_(ledger), shelf_(std::move(shelf)) {}

  Task<Status> load();

  // A key's lane. Keys may be long, and many; two that share a lane only wait for each other.
  static std::string of(std::string_view key);

  [[nodiscard]] bool occupied(const std::string& lane) const { return occupied_.contains(lane); }
  // Call it after each try to put a message there, before the key's turn passes on.
  void entered(const std::string& lane);
  // Call it when a message has been removed.
  void left();

 private:
  Task<> refresh();

  ledger::Ledger& ledger_;
  std::string shelf_;
  std::set<std::string> occupied_;
  std::set<std::string> entered_;  // since the last load() began
  bool stale_ = false;
  Scope refreshing_;
};

}  // namespace pillion::delivery
