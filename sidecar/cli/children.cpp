#include "sidecar/cli/children.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstring>
#include <filesystem>
#include <system_error>

#include "components/base/text.h"
#include "sidecar/cli/input.h"

namespace pillion::cli {
namespace {

int or_throw(int result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

std::vector<pid_t> children_of_this_process() {
  std::vector<pid_t> found;
  std::error_code no_proc;
  for (const auto& entry : std::filesystem::directory_iterator("/proc", no_proc)) {
    const std::optional<std::int64_t> pid = parse_integer(entry.path().filename().string());
    if (!pid) continue;
    Result<Input> file = Input::open(entry.path() / "stat");
    const Result<std::string> line = file ? file->read() : file.error();
    if (!line) continue;
    // "pid (name) state parent ...", where the name may hold anything
    const auto fields = split_list(std::string_view(*line).substr(line->rfind(')') + 1), ' ');
    if (fields.size() > 1 && parse_integer(fields[1]) == getpid()) {
      found.push_back(static_cast<pid_t>(*pid));
    }
  }
  return found;
}

// A group's number when it begins, and the negative when it has ended.
void tell_guard(int link, pid_t news) { send(link, &news, sizeof news, MSG_NOSIGNAL); }

// The guard's whole life. Its link closes when the parent ends, however that happens.
[[noreturn]] void guard_groups(int link) {
  setsid();
  dup2(link, STDIN_FILENO);
  closefrom(STDOUT_FILENO);
  std::vector<pid_t> groups;
  for (pid_t news = 0; recv(STDIN_FILENO, &news, sizeof news, 0) > 0;) {
    if (news > 0) groups.push_back(news);
    std::erase(groups, -news);
  }
  const auto signal_groups = [&](int number) {
    std::erase_if(groups, [&](pid_t group) { return kill(-group, number) != 0; });
  };
  signal_groups(SIGTERM);
  signal_groups(SIGCONT);
  for (int tenths = 0; tenths < 100 && !groups.empty(); ++tenths) {
    usleep(100'000);
    signal_groups(0);
  }
  signal_groups(SIGKILL);
  _exit(0);
}

std::vector<char*> pointers_to(std::vector<std::string>& texts) {
  std::vector<char*> pointers(texts.size() + 1);
  std::ranges::transform(texts, pointers.begin(), [](std::string& text) { return text.data(); });
  return pointers;
}

[[noreturn]] void become(const Launch& launch) {
  if (!launch.keeps_input) dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
  dup2(launch.output, STDOUT_FILENO);
  dup2(launch.errors, STDERR_FILENO);
  // A shell starts a background job with these ignored, and we mean to send them.
  for (const int number : {SIGINT, SIGQUIT}) std::signal(number, SIG_DFL);
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);

  std::vector<std::string> words = launch.command;
  std::vector<std::string> variables;
  variables.reserve(launch.variables.size());
  for (const auto& [name, value] : launch.variables) {
    variables.emplace_back(name).append("=").append(value);
  }
  std::vector<char*> argv = pointers_to(words);
  std::vector<char*> envp = pointers_to(variables);
  environ = envp.data();
  if (chdir(launch.folder.c_str()) == 0) execvp(words.front().c_str(), argv.data());
  const int cause = errno;
  dprintf(STDERR_FILENO, "cannot run %s: %s\n", words.front().c_str(), std::strerror(cause));
  _exit(cause == ENOENT ? 127 : 126);
}

}  // namespace

void Child::signal_group(int number) const {
  if (gone || kill(-pid, number) == 0) return;
  if (!code) kill(pid, number);  // it has yet to make its group
}

Children::Children() : others_(children_of_this_process()) {
  std::signal(SIGCHLD, SIG_DFL);
  prctl(PR_SET_CHILD_SUBREAPER, 1);  // what our children leave behind becomes ours
  std::array<int, 2> link{};
  or_throw(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, link.data()), "socketpair");
  if (or_throw(fork(), "fork") == 0) guard_groups(link[0]);
  close(link[0]);
  to_guard_ = link[1];
}

Children::~Children() {
  // Each death can leave us new children. The guard is one of them, and has no more to do.
  signal_all(SIGKILL);
  for (bool any = true; std::exchange(any, false);) {
    for (const pid_t pid : children_of_this_process()) {
      if (std::ranges::count(others_, pid) > 0 || kill(pid, SIGKILL) != 0) continue;
      waitpid(pid, nullptr, 0);
      any = true;
    }
  }
  close(to_guard_);
}

const Child& Children::start(const Launch& launch) {
  const pid_t pid = or_throw(fork(), "fork");
  if (pid != 0) return children_.emplace_back(Child{pid});
  setsid();
  tell_guard(to_guard_, getpid());
  become(launch);
}

void Children::reap() {
  int status = 0;
  for (pid_t pid = 0; (pid = waitpid(-1, &status, WNOHANG)) > 0;) {
    for (Child& child : children_) {
      if (child.pid != pid || child.code) continue;
      child.code = WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
    }
  }
  for (Child& child : children_) {
    if (!child.code || child.gone || kill(-child.pid, 0) == 0) continue;
    child.gone = true;
    tell_guard(to_guard_, -child.pid);
  }
}

void Children::signal_all(int number) const {
  for (const Child& child : children_) child.signal_group(number);
}

}  // namespace pillion::cli
