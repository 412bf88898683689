#pragma once

#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <thread>
#include <type_traits>
#include <vector>

#include "components/async/scope.h"
#include "components/async/signal.h"
#include "components/sqlite/file.h"

namespace pillion::sqlite {

// How long a caller waits for a job: for two transactions that each wait for the lock, and more.
inline constexpr Duration kPatience = 10s;

// Work for a Database. It owns all that it uses, since it may outlive whoever wanted it done.
class Job {
 public:
  explicit Job(Access access) : access_(access) {}
  virtual ~Job() = default;

  // Until it has started, the loop may add to its work.
  [[nodiscard]] bool started() const { return started_; }

  // How its transaction ended. After a timeout it may still commit.
  Task<Status> outcome(TimePoint deadline = kNever);

 private:
  friend class Database;

  // Runs on the database's thread; again, if its first transaction was rolled back.
  virtual void run(Transaction& transaction) = 0;

  Access access_;
  bool started_ = false;
  Status status_;
  Latch ended_;
};

// The loop's end of a File that lives on a thread of its own. The jobs that arrive during one
// transaction share the next, and its one sync, in the order they came.
class Database {
 public:
  // The first job starts the thread and opens the file.
  explicit Database(FileOptions options) : file_(std::move(options), stop_) {}
  Database(const Database&) = delete;
  Database& operator=(const Database&) = delete;
  // Waits for a commit in flight, but for no lock. Requires: nobody waits for a job.
  ~Database();

  // A job that loses its last owner before it has started is dropped.
  void submit(const std::shared_ptr<Job>& job);

  // Submits `work(transaction)` now. The Task gives what it returned, once that is committed.
  // `work` must own what it captures.
  template <class Work>
  auto run(Access access, Work work, TimePoint deadline = kNever) {
    auto call = std::make_shared<Call<Work>>(access, std::move(work));
    submit(call);
    return Call<Work>::result(std::move(call), deadline);
  }

  template <class Work>
  auto run_in_time(Access access, Work work) {
    return run(access, std::move(work), deadline_in(kPatience));
  }

  // Requires: a job has succeeded.
  [[nodiscard]] Listener listen() const { return Listener(file_.bell_path()); }

 private:
  template <class Work>
  class Call final : public Job {
    using Value = std::invoke_result_t<const Work&, Transaction&>;

   public:
    Call(Access access, Work work) : Job(access), work_(std::move(work)) {}

    static Task<Result<Value>> result(std::shared_ptr<Call> call, TimePoint deadline) {
      const Status status = co_await call->outcome(deadline);
      if (!status) co_return status.error();
      co_return std::move(call->value_);
    }

   private:
    void run(Transaction& transaction) override { value_ = work_(transaction); }

    Work work_;
    Value value_{};
  };

  Task<> pump();
  void serve(Loop& loop, const std::weak_ptr<Signal>& served);
  void run_batch();
  void run_by_access();
  Status run_jobs(Access most, TimePoint deadline);

  std::vector<std::weak_ptr<Job>> queued_;
  Signal submitted_;
  std::shared_ptr<Signal> served_ = std::make_shared<Signal>();

  // These belong to the thread from when it is handed a batch until it posts back.
  std::vector<std::shared_ptr<Job>> batch_;
  File file_;

  std::mutex mutex_;
  std::condition_variable handed_;
  bool has_batch_ = false;
  std::atomic<bool> stop_ = false;
  std::thread thread_;
  Scope scope_;
};

}  // namespace pillion::sqlite
