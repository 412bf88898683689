#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "components/async/task.h"
#include "components/broker/broker.h"

// The little shared state that brokers lack: expiring keys, and shelves of held messages.
//
// Everything here is used on the loop. Each call is atomic, ends within seconds, and takes effect
// after those made before it; concurrent calls travel together. Success means that a change is as
// durable as the store is configured to make it. After an error or a cancellation it may or may
// not have been made. Names and values are any bytes, and times run on the store's clock.
namespace pillion::ledger {

// A key's value; nothing if it is absent or has expired.
using Value = std::optional<std::string>;

struct Exchange {
  std::string key;
  Value expected;
  Value desired;                     // nothing removes the key
  std::optional<Duration> lifetime;  // nothing: it never expires
  bool durable = true;               // false: a power cut may undo it, as suits a lease
};

// Rises with each message that is put on a shelf, from 1, and is never used again there.
using Sequence = std::uint64_t;

struct Held {
  broker::Message message;
  std::string identity;  // as in broker::Delivery
  std::optional<WallTime> published_at;
  // The messages of a lane leave in the order they came: none is taken, whenever it is due, until
  // all before it are removed. Empty for a message that waits for no other.
  std::string lane;
  int attempts = 0;
  std::string reason;
  // The ledger sets these.
  Sequence sequence = 0;
  WallTime shelved_at;
  std::uint64_t takes = 0;  // how often it has been taken
};

struct Placement {
  Held held;
  std::optional<Duration> due_in;  // nothing: it is never due
};

// Gives a taken message a new time, to keep its lock or to let it go.
struct Deferral {
  Sequence sequence = 0;
  std::uint64_t takes = 0;  // it has no effect if someone has taken the message since
  std::optional<Duration> due_in;
  int attempts = 0;
};

struct Taken {
  std::vector<Held> messages;
  // Until the next could be taken, a lapsing lock included; nothing if none ever can.
  std::optional<Duration> next_in;
};

// take() and list() stop early at about this many bytes, but give one message at least.
inline constexpr std::size_t kMostBytesAtOnce = std::size_t{8} << 20U;

class Ledger {
 public:
  virtual ~Ledger() = default;

  // As Broker::open(). A stored format that is newer than ours is refused untouched, by this or
  // by whichever call first meets it. Neither this nor any call that changes nothing writes.
  virtual Task<Status> open() = 0;

  virtual Task<Result<std::vector<Value>>> read(std::vector<std::string> keys) = 0;
  // Gives the value that it found, and has made the change if that is the expected one. A call
  // that was sent twice may find its own `desired`.
  virtual Task<Result<Value>> exchange(Exchange change) = 0;

  // A call that was sent twice may leave its messages twice.
  virtual Task<Status> put(std::string shelf, std::vector<Placement> messages) = 0;
  // Up to `limit` messages that are due, by their time and then by sequence; never one early.
  // Each is locked: it is due again after `lock`. A power cut may undo that.
  virtual Task<Result<Taken>> take(std::string shelf, std::size_t limit, Duration lock) = 0;
  // Gives the number that had an effect.
  virtual Task<Result<std::size_t>> defer(std::string shelf, std::vector<Deferral> deferrals) = 0;
  // Gives the number that were there.
  virtual Task<Result<std::size_t>> remove(std::string shelf, std::vector<Sequence> sequences) = 0;

  // Up to `limit` messages after that sequence number, in order, due or not.
  virtual Task<Result<std::vector<Held>>> list(std::string shelf, Sequence after,
                                               std::size_t limit) = 0;
  virtual Task<Result<std::uint64_t>> count(std::string shelf) = 0;
  // How many messages each lane holds.
  virtual Task<Result<std::map<std::string, std::uint64_t>>> lanes(std::string shelf) = 0;
};

}  // namespace pillion::ledger
