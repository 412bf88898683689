#pragma once

#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "components/async/loop.h"
#include "components/base/settings.h"

namespace pillion::outbox {

// What a query gave: rows of cells.
using Records = std::vector<std::vector<std::string>>;

// By a column's name in lower case, the SQL that reads it as bytes or as UTF-8 text.
using Columns = std::map<std::string, std::string, std::less<>>;

struct TableName {
  std::string schema;  // empty for the session's own
  std::string name;
};

// A session with the app's database, and its dialect of SQL. The statements are Table's.
//
// It connects whenever it has to, and a call ends within seconds. An error ends the session, and
// so gives up the lock. Requires: one call at a time, and none after one was cancelled.
class Database {
 public:
  virtual ~Database() = default;

  [[nodiscard]] virtual std::string identifier(std::string_view name) const = 0;
  [[nodiscard]] virtual std::string literal(std::string_view text) const = 0;
  [[nodiscard]] virtual std::string length_of(const std::string& expression) const = 0;
  // The type of a column to which a value of any type can be copied without loss.
  [[nodiscard]] virtual std::string_view any_type() const = 0;

  // None if there is no such table.
  virtual Task<Result<Columns>> columns(const TableName& table) = 0;
  // Sees all that is committed, and waits for no open transaction. Select text or bytes only,
  // and no NULL.
  virtual Task<Result<Records>> query(std::string sql) = 0;
  // All or nothing.
  virtual Task<Status> change(std::vector<std::string> statements) = 0;

  // Waits for the table's turn among all relays. It keeps out nobody else, and ends with the
  // process that has it.
  virtual Task<Status> lock(const TableName& table) = 0;
  virtual Task<> unlock() = 0;

  // Ends early if the database tells of a commit that query() may not have seen.
  virtual Task<> await_commit(TimePoint deadline) { co_await sleep_until(deadline); }

  [[nodiscard]] std::string qualified(const TableName& table) const {
    return (table.schema.empty() ? "" : identifier(table.schema) + '.') + identifier(table.name);
  }

 protected:
  // `text` between two marks, with each mark inside it doubled.
  static std::string enclose(std::string_view text, char mark) {
    std::string enclosed(1, mark);
    for (const char c : text) enclosed.append(c == mark ? 2 : 1, c);
    return enclosed + mark;
  }
};

// Each reads the keys of its connection, and does not connect yet.
Result<std::unique_ptr<Database>> make_mysql(SettingsReader& settings);
Result<std::unique_ptr<Database>> make_postgresql(SettingsReader& settings);
Result<std::unique_ptr<Database>> make_sqlite(SettingsReader& settings);

}  // namespace pillion::outbox
