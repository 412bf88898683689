#pragma once

#include <memory>
#include <string_view>
#include <utility>

#include "cloudevents/event.h"
#include "components/base/metadata.h"
#include "components/base/result.h"

// The SQL filters of Azure Service Bus, over an event's attributes and metadata.
// docs/expressions.md describes the language.
namespace pillion::sql {

// The message that a filter is asked about.
struct Subject {
  const cloudevents::Event& event;
  const Metadata& metadata;
  int delivery_count = 1;
};

struct Tree;

// A compiled predicate. It is immutable and cheap to copy; any thread may use it.
class Filter {
 public:
  // An error says what is wrong and at which position.
  static Result<Filter> compile(std::string_view text);

  // True only if the predicate is true: unknown counts as false. An error, such as a division by
  // zero, will recur for the same subject.
  Result<bool> test(const Subject& subject) const;

 private:
  explicit Filter(std::shared_ptr<const Tree> tree) : tree_(std::move(tree)) {}

  std::shared_ptr<const Tree> tree_;
};

}  // namespace pillion::sql
