#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>
#include <vector>

namespace pillion::test {

// A child process. It is killed when this is destroyed, or when the test program dies.
class Process {
 public:
  // Looks `arguments[0]` up in PATH. Its output and errors are appended to the file `log`. A
  // program that cannot start ends with status 127.
  Process(std::vector<std::string> arguments, const std::string& log);
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  // Does nothing once it has ended.
  void signal(int number);

  bool running();

  // Blocks until it has ended. Gives its exit status, or 128 plus the signal that ended it.
  int wait();

 private:
  void reap(int options);

  pid_t id_ = 0;  // zero once reaped, when the number may be someone else's
  int status_ = 0;
};

// A loopback port that is kept for a server which binds it with SO_REUSEADDR.
std::uint16_t free_port();

}  // namespace pillion::test
