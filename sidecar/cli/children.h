#pragma once

#include <sys/types.h>

#include <list>
#include <optional>
#include <string>
#include <vector>

#include "components/base/metadata.h"

namespace pillion::cli {

struct Launch {
  std::vector<std::string> command;  // looked up in the PATH of `variables`
  std::string folder;
  Metadata variables;
  bool keeps_input = false;  // else it reads /dev/null
  int output = -1;
  int errors = -1;
};

// A process, and the process group that it leads.
struct Child {
  pid_t pid = 0;
  std::optional<int> code;  // once it has ended, as a shell would give it
  bool gone = false;        // and so has the rest of its group

  void signal_group(int number) const;
};

// Starts processes, and sees that none outlives this one. Each has a session of its own, so Ctrl-C
// reaches this process alone, which can then stop them in order. If this process is killed, a
// guard process ends their groups. Make it before any thread. The system's refusals are thrown.
class Children {
 public:
  Children();
  Children(const Children&) = delete;
  Children& operator=(const Children&) = delete;
  // Kills what is left, including descendants that have left their groups.
  ~Children();

  // A command that cannot be run says so on `errors`, and ends with 126 or 127.
  const Child& start(const Launch& launch);

  // Brings each Child up to date.
  void reap();

  void signal_all(int number) const;

 private:
  std::list<Child> children_;
  std::vector<pid_t> others_;  // our children that start() did not make: those we were born with
  int to_guard_ = -1;
};

}  // namespace pillion::cli
