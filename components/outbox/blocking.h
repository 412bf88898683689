#pragma once

#include <sys/eventfd.h>
#include <unistd.h>

#include <atomic>
#include <functional>
#include <thread>

#include "components/async/descriptor.h"
#include "components/outbox/database.h"

namespace pillion::outbox {

// A Database whose library blocks. Each call runs on a thread that lasts as long, and shares the
// session, so that a cancelled call keeps nobody waiting.
class BlockingDatabase : public Database {
 public:
  class Session {
   public:
    virtual ~Session() = default;
    // Connects first, if need be.
    virtual Result<Records> run(const std::string& sql) = 0;
    // Rolls back, and gives up the lock.
    virtual void close() = 0;
  };

  Task<Result<Records>> query(std::string sql) override {
    return offload([session = session_, sql = std::move(sql)] { return session->run(sql); });
  }

  Task<Status> change(std::vector<std::string> statements) override {
    statements.insert(statements.begin(), "BEGIN");
    statements.emplace_back("COMMIT");
    return status_of(offload([session = session_, all = std::move(statements)]() -> Outcome {
      for (const std::string& sql : all) {
        if (Outcome ran = session->run(sql); !ran) return ran;
      }
      return Records();
    }));
  }

 protected:
  using Outcome = Result<Records>;

  explicit BlockingDatabase(std::shared_ptr<Session> session) : session_(std::move(session)) {}

  // `work` must own what it captures.
  Task<Outcome> offload(std::function<Outcome()> work) {
    const auto call = std::make_shared<Call>();
    const int copy = ::dup(call->bell);
    if (copy < 0) {
      session_->close();
      co_return Error::unavailable("no file descriptor is left");
    }
    Descriptor bell(copy);
    std::thread(&Call::run, call, session_, std::move(work)).detach();
    while (!call->done) co_await bell.readable();
    co_return std::move(call->outcome);
  }

  static Task<Status> status_of(Task<Outcome> task) {
    const Outcome outcome = co_await task;
    co_return outcome ? Status() : outcome.error();
  }

 private:
  struct Call {
    Call() = default;
    Call(const Call&) = delete;
    Call& operator=(const Call&) = delete;
    ~Call() { ::close(bell); }

    void run(std::shared_ptr<Session> session, std::function<Outcome()> work) {
      outcome = work();
      if (!outcome) session->close();
      // Whoever is told of the end may count on being the session's last owner.
      work = nullptr;
      session.reset();
      done = true;
      ::eventfd_write(bell, 1);
    }

    const int bell = ::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    Outcome outcome = Records();  // the thread's until `done`
    std::atomic<bool> done = false;
  };

  std::shared_ptr<Session> session_;
};

}  // namespace pillion::outbox
