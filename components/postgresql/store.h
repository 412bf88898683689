#pragma once

#include <deque>

#include "components/postgresql/connection.h"

namespace pillion::postgresql {

// How long a call waits for its answer, connecting included.
inline constexpr Duration kPatience = 15s;

// Calls the functions of pillion's schema (broker.sql, ledger.sql) over one connection, which it
// makes whenever it needs one. Calls run in the order they were made; those made while others
// are under way travel together. None is sent twice, and each refuses a newer format.
class Store {
 public:
  // Whether calls that travel together share a transaction, and so a sync and a fate.
  enum class Commit : std::uint8_t { kEach, kTogether };
  // What a call does where there is no schema.
  enum class IfAbsent : std::uint8_t { kCreate, kNoRows };

  Store(Server server, Commit commit, Connection::Listener listener = {});

  Task<Status> open(IfAbsent if_absent);

  // After an error or a cancellation it may or may not have taken effect.
  template <class... Arguments>
  Task<Result<Rows>> call(IfAbsent if_absent, std::string_view function, Arguments... arguments) {
    std::vector<Value> parameters;
    (parameters.emplace_back(std::move(arguments)), ...);
    return submit(if_absent, statement_for(function, std::move(parameters)));
  }

 private:
  struct Call {
    IfAbsent if_absent;
    Statement statement;
    std::optional<Result<Rows>> result;
    Latch answered;
  };

  [[nodiscard]] Statement statement_for(std::string_view function,
                                        std::vector<Value> parameters) const;
  Task<Result<Rows>> submit(IfAbsent if_absent, Statement statement);
  Task<> serve();
  Task<std::vector<Result<Rows>>> run(std::span<const Statement> statements, bool create);
  Task<Status> get_ready(bool create, TimePoint deadline);

  Connection connection_;
  Commit commit_;
  bool has_schema_ = false;
  std::deque<std::weak_ptr<Call>> queue_;  // a call that was given up on is not sent
  Scope serving_;
};

}  // namespace pillion::postgresql
