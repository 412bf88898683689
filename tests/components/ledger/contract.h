#pragma once

#include <memory>
#include <string>
#include <vector>

#include "components/ledger/ledger.h"
#include "tests/support/async.h"

// What every ledger must do. A driver's test program links pillion_ledger_contract and defines
// make_harness(); the cases then run beside its own.
namespace pillion::ledger::contract {

// An empty store for one test case. It is made and destroyed on the loop.
class Harness {
 public:
  virtual ~Harness() = default;

  // A client that is not yet open. Each call gives another.
  virtual std::unique_ptr<Ledger> make() = 0;

  // Make the store unable to take a write, and bring it back with all that it had.
  virtual Task<> stop() = 0;
  virtual Task<> start() = 0;

  // Marks what is stored as the work of a later pillion. Something has been written by then.
  virtual Task<> make_newer() = 0;
  // Any text that changes when something is written, and only then.
  virtual Task<std::string> fingerprint() = 0;
};

Task<std::unique_ptr<Harness>> make_harness();

// Steps that a driver's own cases may use too. Each fails the test if the driver does.

using Bodies = std::vector<std::string>;

template <class T>
Task<T> must(Task<Result<T>> call) {
  Result<T> result = co_await call;
  if (!result) FAIL(result.error().message);
  co_return *std::move(result);
}
Task<> must(Task<Status> call);

Bodies bodies_of(const std::vector<Held>& messages);

Task<Value> get(Ledger& ledger, std::string key);
// Requires the key to be absent.
Task<> create(Ledger& ledger, std::string key, std::string value,
              std::optional<Duration> lifetime = {});

// These use the shelf "shelf". take() locks for an hour.
Task<> put(Ledger& ledger, std::string body, std::optional<Duration> due_in = 0s,
           std::string lane = {});
Task<Taken> take(Ledger& ledger, std::size_t limit = 100);
// Waits for a message to be due.
Task<Held> await_one(Ledger& ledger);

}  // namespace pillion::ledger::contract
