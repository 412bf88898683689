// A preload that sets the wall clock of one process. The file named by CLOCK_SHIFT_FILE holds the
// seconds to add, as an int64, and may change at any time. As with a real step, the monotonic clock
// stays, and a wait for a wall-clock time ends when the shifted clock gets there.

#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <threads.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <ctime>

namespace {

constexpr std::int64_t kSecond = 1'000'000'000;

std::int64_t shift() {
  static const volatile std::int64_t* const seconds = [] {
    const char* path = secure_getenv("CLOCK_SHIFT_FILE");
    const int file = path == nullptr ? -1 : open(path, O_RDONLY | O_CLOEXEC);
    void* mapped = mmap(nullptr, sizeof(std::int64_t), PROT_READ, MAP_SHARED, file, 0);
    if (mapped == MAP_FAILED) std::abort();
    close(file);
    return static_cast<const std::int64_t*>(mapped);
  }();
  return *seconds;
}

timespec read_clock(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return time;
}

// Waits in slices, to see a step; each but the last looks like a spurious wake-up.
int wait_for_wall_time(pthread_cond_t* condition, pthread_mutex_t* mutex, timespec deadline) {
  constexpr std::int64_t kSlice = kSecond / 2;
  const timespec wall = read_clock(CLOCK_REALTIME);
  const std::int64_t left =
      std::clamp<std::int64_t>(deadline.tv_sec - wall.tv_sec, -2, 2) * kSecond + deadline.tv_nsec -
      wall.tv_nsec;
  timespec end = read_clock(CLOCK_MONOTONIC);
  end.tv_nsec += std::clamp<std::int64_t>(left, 0, kSlice);
  end.tv_sec += end.tv_nsec / kSecond;
  end.tv_nsec %= kSecond;
  const int result = pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, &end);
  return result == ETIMEDOUT && left > kSlice ? 0 : result;
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): glibc's names are reserved
extern "C" {

int clock_gettime(clockid_t clock, timespec* time) noexcept {
  static auto* const real =
      reinterpret_cast<int (*)(clockid_t, timespec*)>(dlsym(RTLD_NEXT, "clock_gettime"));
  const int result = real(clock, time);
  if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE) time->tv_sec += shift();
  return result;
}

int gettimeofday(timeval* time, void* /*zone*/) noexcept {
  const timespec now = read_clock(CLOCK_REALTIME);
  *time = {now.tv_sec, now.tv_nsec / 1000};
  return 0;
}

time_t time(time_t* copy) noexcept {
  const time_t now = read_clock(CLOCK_REALTIME).tv_sec;
  if (copy != nullptr) *copy = now;
  return now;
}

int timespec_get(timespec* time, int base) noexcept {
  *time = read_clock(CLOCK_REALTIME);
  return base;
}

// A condition variable does not tell its clock, but no machine has been up for thirty years.
int pthread_cond_timedwait(pthread_cond_t* condition, pthread_mutex_t* mutex,
                           const timespec* deadline) {
  if (deadline->tv_sec > 1'000'000'000) return wait_for_wall_time(condition, mutex, *deadline);
  return pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, deadline);
}

// In glibc, C11's types are those of POSIX.
int cnd_timedwait(cnd_t* condition, mtx_t* mutex, const timespec* deadline) {
  const int result = wait_for_wall_time(reinterpret_cast<pthread_cond_t*>(condition),
                                        reinterpret_cast<pthread_mutex_t*>(mutex), *deadline);
  if (result == ETIMEDOUT) return thrd_timedout;
  return result == 0 ? thrd_success : thrd_error;
}
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
