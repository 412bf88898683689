#pragma once

#include <cstdint>
#include <span>

#include "components/outbox/database.h"

namespace pillion::outbox {

struct Row {
  std::int64_t id = 0;
  std::string topic;
  std::string data;
  std::string inserted_at;
  std::string content_type;
  std::string metadata;
  bool too_large = false;  // then only its id was read
};

struct Reject {
  std::int64_t id = 0;
  std::string reason;
};

// An outbox table, and the table beside it for the rows that were set aside.
//
// It keeps no position, so a transaction that commits late is found like any other.
class Table {
 public:
  static constexpr std::size_t kMostRows = 500;
  static constexpr std::size_t kMostBytes = std::size_t{16} << 20U;

  struct Options {
    TableName name;
    std::vector<std::string> topics;  // if empty, all
    std::size_t largest_row = kMostBytes;
  };

  // Reads `table` and `topics`.
  static Options read_options(SettingsReader& settings);

  Table(std::unique_ptr<Database> database, Options options);

  // The first committed rows by id, but none of a `paused` topic: up to kMostRows and kMostBytes,
  // or else one. If there are any, no other relay gets a row until release() or an error.
  Task<Result<std::vector<Row>>> claim(std::span<const std::string> paused);
  Task<Status> remove(std::span<const std::int64_t> ids);
  // Moves claimed rows to the table <name>_failed, which it creates if need be.
  Task<Status> set_aside(std::span<const Reject> rejects);
  Task<> release() { return database_->unlock(); }

  Task<> await_commit(TimePoint deadline) { return database_->await_commit(deadline); }

 private:
  Task<Status> read_columns();
  Task<Result<std::vector<Row>>> read_first(const std::string& filter);
  [[nodiscard]] std::string filter(std::span<const std::string> paused) const;
  [[nodiscard]] std::string reading(std::string_view column) const;
  [[nodiscard]] std::string deleting(std::span<const std::int64_t> ids) const;

  std::unique_ptr<Database> database_;
  Options options_;
  std::string quoted_;
  Columns columns_;
  std::size_t limit_ = kMostRows;
};

}  // namespace pillion::outbox
