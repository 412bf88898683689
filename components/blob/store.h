#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "components/async/task.h"
#include "components/base/result.h"

// The port behind which every blob store stands: one container of named bytes.
//
// Everything here is used on the loop, and every Task may be cancelled at any wait. An error says
// nothing about a blob, only that the store did not serve, so each is retryable.
namespace pillion::blob {

inline constexpr std::size_t kLargest = std::size_t{1} << 30U;
inline constexpr std::size_t kNamesAtOnce = 1000;

struct Page {
  std::vector<std::string> names;  // in byte order
  std::string next;                // the cursor of the following page; empty after the last
};

// A driver is made from a SettingsReader without any I/O.
// Requires: names and prefixes have only letters, digits, `-` and `.`, and start with a letter.
class Store {
 public:
  virtual ~Store() = default;

  // Durable once it succeeds, and never seen in part. Creates the container if that is missing.
  virtual Task<Status> put(std::string name, std::string_view bytes) = 0;
  // At most the first `limit` bytes, which is 1 or more; nothing if there is no such blob.
  virtual Task<Result<std::optional<std::string>>> get(std::string name, std::size_t limit) = 0;
  // Succeeds also if there is no such blob.
  virtual Task<Status> remove(std::string name) = 0;
  // The first page has an empty cursor.
  virtual Task<Result<Page>> list(std::string prefix, std::string cursor) = 0;
};

}  // namespace pillion::blob
