#include "sidecar/config/folder_watcher.h"

#include <sys/resource.h>

#include "tests/support/async.h"
#include "tests/support/scratch.h"

namespace pillion::config {
namespace {

namespace fs = std::filesystem;

// Time is simulated, so an edit that was noticed is told from a rescan by the clock.
struct Watched {
  Watched() {
    folder.write("resources/a.yaml", "");
    folder.write("config/..1/settings", "");
    fs::create_symlink("..1", at("config/..data"));
    fs::create_symlink("..data/settings", at("config/settings"));
  }

  [[nodiscard]] fs::path at(const char* name) const { return folder.path() / name; }

  test::Folder folder;
  Flags flags{.resource_paths = {at("resources")},
              .config_files = {at("config/settings")},
              .rescan_interval = 1h};
};

Task<> expect_edit(FolderWatcher& watcher) {
  const TimePoint start = now();
  co_await watcher.changed();
  CHECK(now() - start < 1min);
}

Task<> expect_rescan(FolderWatcher& watcher) {
  const TimePoint start = now();
  co_await watcher.changed();
  CHECK(now() - start >= 1h);
}

TEST_CASE_FIXTURE(Watched, "a burst of edits is reported once") {
  test::simulate([&]() -> Task<> {
    FolderWatcher watcher(flags);
    SUBCASE("files written") {
      for (int i = 0; i < 300; ++i) folder.write("resources/" + std::to_string(i) + ".yml", "");
    }
    SUBCASE("a file removed") { fs::remove(at("resources/a.yaml")); }
    SUBCASE("a file renamed into place") {
      fs::rename(folder.write("new", ""), at("resources/a.yaml"));
    }
    SUBCASE("the configuration removed") { fs::remove(at("config/settings")); }
    SUBCASE("the kubelet's link swapped") {
      folder.write("config/..2/settings", "");
      fs::create_symlink("..2", at("config/..data_tmp"));
      fs::rename(at("config/..data_tmp"), at("config/..data"));
    }
    co_await expect_edit(watcher);
    co_await expect_rescan(watcher);
  });
}

TEST_CASE_FIXTURE(Watched, "other files in a folder are no edit") {
  test::simulate([&]() -> Task<> {
    FolderWatcher watcher(flags);
    folder.write("config/app.log", "");
    co_await expect_rescan(watcher);
  });
}

TEST_CASE_FIXTURE(Watched, "a folder that is removed and made again is watched again") {
  test::simulate([&]() -> Task<> {
    FolderWatcher watcher(flags);
    fs::remove_all(at("resources"));
    co_await expect_edit(watcher);
    folder.write("resources/a.yaml", "");
    co_await expect_edit(watcher);
    folder.write("resources/a.yaml", "");
    co_await expect_edit(watcher);
  });
}

TEST_CASE_FIXTURE(Watched, "an edit outlives a wait that is cancelled") {
  test::simulate([&]() -> Task<> {
    FolderWatcher watcher(flags);
    folder.write("resources/a.yaml", "");
    const bool ended = co_await before(deadline_in(1ms), watcher.changed());
    CHECK_FALSE(ended);
    co_await expect_edit(watcher);
  });
}

Task<> write_later(test::Folder& folder) {
  co_await sleep_for(20ms);
  folder.write("resources/a.yaml", "");
}

TEST_CASE_FIXTURE(Watched, "an edit wakes a wait in real time") {
  test::run([&]() -> Task<> {
    FolderWatcher watcher(flags);
    Scope scope;
    scope.spawn(write_later(folder));
    co_await expect_edit(watcher);
  });
}

TEST_CASE_FIXTURE(Watched, "without inotify it rescans, and says so once") {
  const test::LogCapture log;
  test::simulate([&]() -> Task<> {
    rlimit usual{};
    getrlimit(RLIMIT_NOFILE, &usual);
    const rlimit no_descriptors{0, usual.rlim_max};
    setrlimit(RLIMIT_NOFILE, &no_descriptors);
    FolderWatcher watcher(flags);
    setrlimit(RLIMIT_NOFILE, &usual);
    co_await expect_rescan(watcher);
    co_await expect_rescan(watcher);
  });
  CHECK(log.count("inotify") == 1);
}

}  // namespace
}  // namespace pillion::config
