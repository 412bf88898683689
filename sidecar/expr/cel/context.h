#pragma once

#include <array>
#include <cstddef>
#include <map>
#include <memory>
#include <memory_resource>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "sidecar/expr/cel/limits.h"
#include "sidecar/expr/cel/value.h"

namespace pillion::cel {

// The memory and the budget of one evaluation.
//
// Passing a limit stops it for good: from then on nothing can be spent and whatever is kept comes
// back empty, so values are safe to use but mean nothing, and stopped() has the only result.
class Context {
 public:
  // Names the operation that later failures belong to.
  void enter(std::size_t offset, std::string_view operation) {
    offset_ = offset;
    operation_ = operation;
  }

  // Both are false once it has stopped.
  bool spend(std::size_t steps = 1);
  bool scan(std::size_t bytes) { return spend(1 + bytes / kBytesPerStep); }

  void stop(std::string reason);
  [[nodiscard]] const std::optional<Failure>& stopped() const { return stopped_; }

  // A copy that lasts as long as this context; of `text` followed by `more`.
  std::string_view keep(std::string_view text, std::string_view more = {});
  List keep(const std::vector<Value>& items) { return copy<List>(items); }
  Map keep(const std::vector<Entry>& entries) { return copy<Map>(entries); }

  // Grows a vector that is being gathered for keep(). False once it has stopped.
  template <class T>
  bool append(std::vector<T>& items, const T& item) {
    if (!reserve(sizeof item)) return false;
    items.push_back(item);
    return true;
  }

  // A member of a JSON object. Asking a large one again is cheap. `name` must outlast this context.
  std::optional<json::Value> find_member(json::Value object, String name);

  Value fail(std::string_view message) { return Failure{keep(message), offset_}; }
  // The failure of an operation that is not defined for these types.
  Value mismatch(Arguments arguments);

 private:
  bool reserve(std::size_t bytes);

  template <class View, class T>
  View copy(const std::vector<T>& items) {
    if (items.empty() || !reserve(items.size() * sizeof(T))) return {};
    T* first = std::pmr::polymorphic_allocator<T>(&arena_).allocate(items.size());
    std::uninitialized_copy(items.begin(), items.end(), first);
    return {first, items.size()};
  }

  std::array<std::byte, 512> first_block_;  // spares most rules the heap
  std::pmr::monotonic_buffer_resource arena_{first_block_.data(), first_block_.size()};
  std::map<std::pair<const char*, String>, std::optional<json::Value>> members_;
  std::size_t steps_left_ = kMaxSteps;
  std::size_t memory_left_ = kMaxMemory;
  std::size_t offset_ = 0;
  std::string_view operation_;
  std::string reason_;
  std::optional<Failure> stopped_;
};

// The start of `text`, quoted and escaped for a message.
std::string quote(std::string_view text);

}  // namespace pillion::cel
