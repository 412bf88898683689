#pragma once

#include <functional>

#include "components/async/blocking_call.h"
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

  // `work` must own what it captures. A failure closes the session.
  Task<Outcome> offload(std::function<Outcome()> work) {
    auto call = BlockingCall<Outcome>::start([session = session_, work = std::move(work)] {
      Outcome ran = work();
      if (!ran) session->close();
      return ran;
    });
    if (!call) {
      session_->close();
      co_return call.error();
    }
    std::optional<Outcome> outcome = co_await call->result();
    co_return *std::move(outcome);
  }

  static Task<Status> status_of(Task<Outcome> task) {
    const Outcome outcome = co_await task;
    co_return outcome ? Status() : outcome.error();
  }

 private:
  std::shared_ptr<Session> session_;
};

}  // namespace pillion::outbox
