#pragma once

#include <memory>
#include <optional>
#include <string>

#include "components/async/scope.h"
#include "sidecar/publish/pubsub.h"
#include "sidecar/state/shelf.h"

namespace pillion::delivery {

// What all replicas of a subscription share in the ledger, and an operator can change: whether it
// is paused, its shelf of messages that wait, and its dead-letter queue. Without a ledger there is
// only a pause of this sidecar's own. It outlasts a restart of the subscription.
class Controls {
 public:
  Controls(std::shared_ptr<publish::Pubsub> pubsub, std::string_view topic, std::string_view name);

  [[nodiscard]] publish::Pubsub& pubsub() const { return *pubsub_; }
  [[nodiscard]] std::string ledger_name(std::string_view kind, std::string_view item = {}) const;

  // Reads the switches, and from then on follows them. An error means that they are unknown.
  Task<Status> follow();

  // Why it is paused, if it is.
  [[nodiscard]] const std::optional<std::string>& pause() const { return pause_; }
  Task<> until_running();
  // Pauses, or with nothing resumes, on every replica.
  Task<Status> set_pause(std::optional<std::string> reason);
  // Pauses here at once, and on the others when the ledger can be told.
  void pause_now(std::string reason);

  // Null without a ledger.
  state::Shelf* shelf() { return shelf_ ? &*shelf_ : nullptr; }
  // Puts messages there, having left word that it is in use: a plain subscription reads its shelf
  // only then, and may have been another kind, or have something redriven to it.
  Task<Status> shelve(std::vector<ledger::Placement> placements);
  Task<> until_shelf_announced();

 private:
  Task<Status> read();
  Task<> keep_reading();
  Task<> keep_telling();
  Task<Status> write(std::string key, ledger::Value value);

  std::shared_ptr<publish::Pubsub> pubsub_;
  std::string topic_;
  std::string group_;
  std::optional<state::Shelf> shelf_;
  std::optional<std::string> pause_;
  bool shelf_announced_ = false;
  std::uint64_t changes_ = 0;  // made here; a read that overlaps one is out of date
  Signal changed_;
  Scope telling_;
  Scope reading_;
};

}  // namespace pillion::delivery
