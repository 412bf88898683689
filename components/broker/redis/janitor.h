#pragma once

#include <map>
#include <string>
#include <string_view>

#include "components/broker/redis/group.h"
#include "components/broker/redis/owners.h"

namespace pillion::broker::redis {

// A name for an ephemeral group. It tells every replica that the group is one, and for how long
// its owner may be silent.
std::string ephemeral_name(std::string_view group, const Timing& timing);

// Removes what dead replicas left on a stream: their empty consumer names in our group, and their
// ephemeral groups. Both Tasks run until they are cancelled, and try again later what fails.
class Janitor {
 public:
  Janitor(Group& group, const Timing& timing) : group_(group), timing_(timing) {}

  Task<> run();

  // Keeps the other Janitors from our own ephemeral group.
  Task<> show_life();

 private:
  Task<> sweep();

  Group& group_;
  const Timing& timing_;
  std::map<std::string, TimePoint> silent_;  // groups found so at every look since that time
};

}  // namespace pillion::broker::redis
