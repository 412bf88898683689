#include "sidecar/telemetry/process_metrics.h"

#include <dirent.h>
#include <sys/resource.h>
#include <unistd.h>

#include <chrono>
#include <ctime>
#include <fstream>
#include <optional>

#include "sidecar/telemetry/registry.h"

namespace pillion::telemetry {
namespace {

// Set as the program loads.
const std::chrono::duration<double> kStarted = std::chrono::system_clock::now().time_since_epoch();

std::optional<double> resident_bytes() {
  std::ifstream statm("/proc/self/statm");
  long mapped = 0;
  long resident = 0;
  if (!(statm >> mapped >> resident)) return std::nullopt;
  return static_cast<double>(resident * sysconf(_SC_PAGESIZE));
}

std::optional<double> open_descriptors() {
  DIR* folder = opendir("/proc/self/fd");
  if (folder == nullptr) return std::nullopt;
  int count = -1;  // the listing has one of its own
  while (const dirent* entry = readdir(folder)) {
    if (entry->d_name[0] != '.') ++count;
  }
  closedir(folder);
  return count;
}

std::optional<double> descriptor_limit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return std::nullopt;
  return static_cast<double>(limit.rlim_cur);
}

}  // namespace

std::string render_process_metrics() {
  using enum Family::Type;
  Registry registry;
  const auto add = [&registry](const char* name, Family::Type type, std::optional<double> value,
                               std::string_view help) {
    if (value) registry.add({.name = name, .help = help, .type = type}).at({})->set(*value);
  };
  add("process_cpu_seconds_total", kCounter, static_cast<double>(std::clock()) / CLOCKS_PER_SEC,
      "CPU time used, in user and system mode.");
  add("process_resident_memory_bytes", kGauge, resident_bytes(), "Memory that is resident.");
  add("process_start_time_seconds", kGauge, kStarted.count(), "When it started, in Unix time.");
  add("process_open_fds", kGauge, open_descriptors(), "Descriptors that are open.");
  add("process_max_fds", kGauge, descriptor_limit(), "The limit on open descriptors.");
  return registry.render();
}

}  // namespace pillion::telemetry
