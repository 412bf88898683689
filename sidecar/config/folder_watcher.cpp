#include "sidecar/config/folder_watcher.h"

#include <sys/inotify.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <optional>
#include <set>
#include <system_error>

#include "components/async/descriptor.h"
#include "components/async/loop.h"
#include "components/base/log.h"
#include "sidecar/config/yaml_parser.h"

namespace pillion::config {
namespace {

constexpr Duration kQuiet = 50ms;       // ends a burst of edits
constexpr Duration kLongestBurst = 1s;  // so that endless edits still get a reload
constexpr Duration kMissingFolderPoll = 1s;

// Not IN_MODIFY: a file is not worth reading until its writer closes it.
constexpr std::uint32_t kEvents =
    IN_CLOSE_WRITE | IN_CREATE | IN_DELETE | IN_MOVE | IN_ATTRIB | IN_DELETE_SELF | IN_MOVE_SELF;

}  // namespace

struct FolderWatcher::State {
  explicit State(const Flags& flags)
      : folders(flags.resource_paths.begin(), flags.resource_paths.end()),
        rescan_interval(flags.rescan_interval) {
    // An editor replaces a file, and the kubelet a link above it, so the folder is what to watch.
    for (const std::string& file : flags.config_files) {
      const std::size_t name_at = file.rfind('/') + 1;
      folders.insert(name_at == 0 ? "." : file.substr(0, name_at));
      config_names.insert(file.substr(name_at));
    }
    if (folders.empty()) return;
    const int number = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    if (number < 0) {
      warn_once();
      return;
    }
    inotify.emplace(number);
    renew_watches();
  }

  void warn_once() {
    if (std::exchange(warned, true)) return;
    const std::string reason = std::generic_category().message(errno);
    log::warn("cannot watch for edits with inotify ({}), so they are found by a rescan every {}",
              reason, format_duration(rescan_interval));
  }

  // A watch follows a folder and not its path, which may lead to another one by now. True if so.
  bool renew_watches() {
    if (!inotify) return false;
    std::set<int> current;
    folder_missing = false;
    for (const std::string& folder : folders) {
      if (const int watch = inotify_add_watch(inotify->number(), folder.c_str(), kEvents);
          watch >= 0) {
        current.insert(watch);
      } else if (errno == ENOENT) {
        folder_missing = true;
      } else {
        warn_once();
      }
    }
    for (const int watch : watches) {
      if (!current.contains(watch)) inotify_rm_watch(inotify->number(), watch);
    }
    return std::exchange(watches, current) != current;
  }

  // A log or a database may share a folder. Links are swapped by a rename, under any name; an
  // event with no name is about the folder itself, or says that others were lost.
  [[nodiscard]] bool matters(std::uint32_t mask, const std::string& name) const {
    if ((mask & IN_IGNORED) != 0) return false;
    return (mask & IN_MOVED_TO) != 0 || name.empty() || is_yaml_name(name) ||
           name.ends_with(".json") || config_names.contains(name);
  }

  // Reads one batch of events; true if any matters.
  bool read_events() {
    std::array<char, 4096> buffer{};
    const ssize_t count = read(inotify->number(), buffer.data(), buffer.size());
    std::string_view rest(buffer.data(), static_cast<std::size_t>(std::max<ssize_t>(count, 0)));
    bool any = false;
    while (!rest.empty()) {
      inotify_event event{};
      std::memcpy(&event, rest.data(), sizeof event);
      const std::string_view padded = rest.substr(sizeof event, event.len);
      any |= matters(event.mask, std::string(padded.substr(0, padded.find('\0'))));
      rest.remove_prefix(sizeof event + event.len);
    }
    return any;
  }

  // True for an edit; false when `deadline` passed first.
  Task<bool> edit(TimePoint deadline) {
    if (!inotify) co_await sleep_until(deadline);
    while (now() < deadline) {
      if (read_events()) co_return true;
      co_await inotify->readable(deadline);
    }
    co_return false;
  }

  std::set<std::string> folders;
  std::set<std::string> config_names;
  Duration rescan_interval;
  std::optional<Descriptor> inotify;
  std::set<int> watches;
  bool folder_missing = false;
  bool warned = false;
  bool edited = false;  // and not yet reported; outlives a wait that is cancelled
};

FolderWatcher::FolderWatcher(const Flags& flags) : state_(std::make_unique<State>(flags)) {}

FolderWatcher::~FolderWatcher() = default;

Task<> FolderWatcher::changed() {
  State& state = *state_;
  const TimePoint rescan = deadline_in(state.rescan_interval);
  while (!state.edited && now() < rescan) {
    const TimePoint poll = state.folder_missing ? deadline_in(kMissingFolderPoll) : kNever;
    state.edited = co_await state.edit(std::min(rescan, poll));
    state.edited |= state.renew_watches();
  }
  const TimePoint latest = deadline_in(kLongestBurst);
  for (bool more = state.edited; more;) {
    more = co_await state.edit(std::min(latest, deadline_in(kQuiet)));
  }
  state.renew_watches();
  state.edited = false;
}

}  // namespace pillion::config
