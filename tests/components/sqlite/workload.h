#pragma once

#include <cstddef>
#include <filesystem>
#include <limits>
#include <map>
#include <string>
#include <vector>

#include "components/base/result.h"
#include "tests/components/sqlite/disk.h"

namespace pillion::test {

// Under a root.
inline constexpr std::string_view kDatabase = "data/pillion/broker.db";

// What the answers to a workload's calls say of one message, held message or key, in terms of
// Disk::position().
struct Promise {
  static constexpr std::size_t kNot = std::numeric_limits<std::size_t>::max();

  std::string content;
  std::size_t accepted = kNot;
  std::size_t let_go = kNot;   // its ack or removal was asked for
  std::size_t removed = kNot;  // and the ledger has answered
};

struct History {
  std::map<std::string, Promise> promises;  // by name
  std::vector<Operation> operations;
  std::string struck;  // see Disk
  std::vector<Error> errors;
};

struct Plan {
  bool sync = true;
  Disk::Fault fault;
  bool spans_pages = true;  // some messages are larger than a page
};

// Takes a broker and its ledger from an empty `root` through publishes, acks, retries, shelves,
// keys, a restart, a vacuum and a log that starts again. It carries on after errors, as a sidecar
// does, and fails the test if they outlast their cause.
History run_workload(const std::filesystem::path& root, const Plan& plan);

// Opens what is under `root` and reads everything. Gives the first promise made by `position` that
// is not kept, as "lost NAME" or the like; nothing if all are; or the error that stopped it.
Result<std::string> broken_promise(const std::filesystem::path& root, const History& history,
                                   std::size_t position);

}  // namespace pillion::test
