#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "components/async/scope.h"
#include "components/async/semaphore.h"
#include "components/blob/store.h"
#include "components/broker/broker.h"

namespace pillion::publish {

// Keeps a pub/sub's large bodies in a blob store, with a short reference in their place.
//
// Without a store nothing is a reference. A call that is given any other body does nothing, and
// succeeds without waiting. The bodies and messages that are passed must outlive the Task.
class ClaimCheck {
 public:
  struct Options {
    std::shared_ptr<blob::Store> store;
    std::size_t threshold = 200'000;
    bool encloses_metadata = false;  // in the reference, for a broker that would drop it
  };
  // When a blob may be collected; nothing if never.
  using Expiry = std::optional<std::chrono::sys_seconds>;

  // How long a blob outlasts its expiry, since clocks differ and a publish takes time.
  static constexpr Duration kGrace = 5min;

  explicit ClaimCheck(Options options) : options_(std::move(options)) {}

  [[nodiscard]] bool enabled() const { return options_.store != nullptr; }
  [[nodiscard]] bool is_reference(std::string_view body) const;
  // The size that the body has once it is redeemed.
  [[nodiscard]] std::size_t full_size(std::string_view body) const;
  [[nodiscard]] Expiry expiry(std::string_view body) const;

  // Swaps a publisher's body for a reference if it is large, or could be taken for one.
  Task<Status> check_in(broker::Message& message, Expiry expiry);

  // Swaps a reference for the original bytes. Do it once only, as those may look like a reference.
  // A failure changes nothing. If it is retryable the store is down: wait, and count no attempt.
  // Otherwise the blob is missing or damaged, and the error is the dead letter's reason.
  Task<Status> redeem(broker::Message& message);

  // Keeps a reference's blob past its expiry until the same holder, such as the name of a shelf,
  // unpins it. Pin before the message is put there, and unpin after it is removed. Both may be
  // repeated. An unpin that fails is logged, and leaves the blob in the store.
  Task<Status> pin(std::string_view body, std::string holder);
  Task<> unpin(std::string_view body, std::string holder);

  // Removes the blobs that nobody pins and whose grace has ended by `time`.
  Task<Status> collect(WallTime time);
  // Does that now and then, from now on.
  void start_collecting();

 private:
  Task<Result<std::vector<std::string>>> find_garbage(WallTime time);
  Task<> keep_collecting();

  Options options_;
  Semaphore calls_{16};
  Scope collecting_;
};

}  // namespace pillion::publish
