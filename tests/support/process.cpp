#include "tests/support/process.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <system_error>

namespace pillion::test {
namespace {

[[noreturn]] void throw_errno(const char* what) {
  throw std::system_error(errno, std::generic_category(), what);
}

[[noreturn]] void become(char* const* arguments, const char* log) {
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  const int output = ::open(log, O_WRONLY | O_CREAT | O_APPEND, 0600);
  ::dup2(output, STDOUT_FILENO);
  ::dup2(output, STDERR_FILENO);
  // An inherited socket would stay open after the test has closed it.
  ::closefrom(STDERR_FILENO + 1);
  ::execvp(arguments[0], arguments);
  ::_exit(127);
}

}  // namespace

Process::Process(std::vector<std::string> arguments, const std::string& log) {
  std::vector<char*> pointers;
  pointers.reserve(arguments.size() + 1);
  for (std::string& argument : arguments) pointers.push_back(argument.data());
  pointers.push_back(nullptr);
  id_ = ::fork();
  if (id_ < 0) throw_errno("fork");
  if (id_ == 0) become(pointers.data(), log.c_str());
}

Process::~Process() {
  signal(SIGKILL);
  wait();
}

void Process::signal(int number) {
  if (running()) ::kill(id_, number);
}

bool Process::running() {
  reap(WNOHANG);
  return id_ != 0;
}

int Process::wait() {
  while (id_ != 0) reap(0);
  return status_;
}

void Process::reap(int options) {
  if (id_ == 0) return;
  int status = 0;
  const pid_t ended = ::waitpid(id_, &status, options);
  if (ended == 0 || (ended < 0 && errno == EINTR)) return;
  id_ = 0;
  status_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

std::uint16_t free_port() {
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  const int socket = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  // It stays bound and never listens, so the kernel gives the port to nobody else.
  const int reuse = 1;
  if (::setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &reuse, sizeof reuse) != 0 ||
      ::bind(socket, generic, size) != 0 || ::getsockname(socket, generic, &size) != 0) {
    throw_errno("bind");
  }
  return ntohs(address.sin_port);
}

}  // namespace pillion::test
