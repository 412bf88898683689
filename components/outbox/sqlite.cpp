#include <fcntl.h>
#include <fmt/core.h>
#include <sqlite3.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <system_error>
#include <thread>

#include "components/base/owned.h"
#include "components/base/text.h"
#include "components/outbox/blocking.h"

namespace pillion::outbox {
namespace {

// The file is the app's, so this neither creates it nor sets a pragma, as sqlite::File would.
class SqliteSession final : public BlockingDatabase::Session {
 public:
  explicit SqliteSession(std::string path) : path_(std::move(path)) {}
  SqliteSession(const SqliteSession&) = delete;
  SqliteSession& operator=(const SqliteSession&) = delete;
  ~SqliteSession() override { close(); }

  Result<Records> run(const std::string& sql) override {
    if (const Status opened = open(); !opened) return opened.error();
    sqlite3_stmt* statement = nullptr;
    if (sqlite3_prepare_v2(handle_, sql.c_str(), -1, &statement, nullptr) != SQLITE_OK) {
      return failure();
    }
    Records records;
    bool whole = true;
    while (whole && sqlite3_step(statement) == SQLITE_ROW) {
      whole = read(statement, records.emplace_back());
    }
    if (sqlite3_finalize(statement) != SQLITE_OK) return failure();
    if (!whole) return Error::unavailable("out of memory");
    return records;
  }

  void close() override {
    unlock();
    sqlite3_close(std::exchange(handle_, nullptr));
  }

  // On a file of its own, since SQLite's lock would keep the app out while the broker answers.
  Result<Records> lock() {
    if (const Status opened = open(); !opened) return opened.error();
    const char* database = sqlite3_db_filename(handle_, "main");
    const std::string path = fmt::format("{}-outbox", database);
    struct stat model {};  // whoever may not read the database must not be able to stall its relay
    const mode_t mode = ::stat(database, &model) == 0 ? model.st_mode & DEFFILEMODE : 0600;
    lock_ =
        OwnedDescriptor(::open(path.c_str(), O_RDONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW, mode));
    for (int tries = 0; lock_; ++tries) {
      if (::flock(lock_.number(), LOCK_EX | LOCK_NB) == 0) return Records();
      if (errno != EWOULDBLOCK) break;
      if (tries == 5000) return Error::timeout("another relay keeps the table");
      std::this_thread::sleep_for(2ms);
    }
    return Error::unavailable(
        fmt::format("cannot lock {}: {}", path, std::generic_category().message(errno)));
  }

  void unlock() { lock_.close(); }

 private:
  Status open() {
    if (handle_ != nullptr) {
      int moved = 0;
      sqlite3_file_control(handle_, "main", SQLITE_FCNTL_HAS_MOVED, &moved);
      return moved == 0 ? Status() : Error::unavailable("the file was moved or replaced");
    }
    constexpr int kFlags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_URI;
    if (sqlite3_open_v2(path_.c_str(), &handle_, kFlags, nullptr) != SQLITE_OK) return failure();
    // Short, since a commit that waits for readers keeps new ones out.
    sqlite3_busy_timeout(handle_, 1000);
    return {};
  }

  bool read(sqlite3_stmt* statement, std::vector<std::string>& record) const {
    for (int column = 0; column < sqlite3_column_count(statement); ++column) {
      const void* bytes = sqlite3_column_type(statement, column) == SQLITE_BLOB
                              ? sqlite3_column_blob(statement, column)
                              : sqlite3_column_text(statement, column);
      if (bytes == nullptr && sqlite3_errcode(handle_) == SQLITE_NOMEM) return false;
      const auto size = static_cast<std::size_t>(sqlite3_column_bytes(statement, column));
      record.emplace_back(bytes == nullptr ? "" : static_cast<const char*>(bytes), size);
    }
    return true;
  }

  [[nodiscard]] Error failure() const { return Error::unavailable(sqlite3_errmsg(handle_)); }

  std::string path_;
  sqlite3* handle_ = nullptr;
  OwnedDescriptor lock_;
};

class Sqlite final : public BlockingDatabase {
 public:
  explicit Sqlite(const std::shared_ptr<SqliteSession>& file)
      : BlockingDatabase(file), file_(file) {}

  [[nodiscard]] std::string identifier(std::string_view name) const override {
    return enclose(name, '"');
  }
  [[nodiscard]] std::string literal(std::string_view text) const override {
    std::string sql;
    for (const char c : enclose(text, '\'')) {
      sql += c == '\0' ? std::string_view("' || char(0) || '") : std::string_view(&c, 1);
    }
    return sql;
  }
  [[nodiscard]] std::string length_of(const std::string& expression) const override {
    return fmt::format("length(CAST({} AS BLOB))", expression);
  }
  [[nodiscard]] std::string_view any_type() const override { return "BLOB"; }

  Task<Result<Columns>> columns(const TableName& table) override {
    const std::string schema = literal(table.schema.empty() ? "main" : table.schema);
    const Result<Records> found = co_await query(
        fmt::format("SELECT name FROM pragma_table_xinfo({}, {})", literal(table.name), schema));
    if (!found) co_return found.error();
    Columns columns;
    for (const auto& record : *found) columns.emplace(to_lower(record[0]), identifier(record[0]));
    co_return columns;
  }

  Task<Status> lock(const TableName& /*table*/) override {
    return status_of(offload(std::bind_front(&SqliteSession::lock, file_)));
  }

  Task<> unlock() override {
    file_->unlock();
    co_return;
  }

 private:
  std::shared_ptr<SqliteSession> file_;
};

}  // namespace

Result<std::unique_ptr<Database>> make_sqlite(SettingsReader& settings) {
  std::string path = settings.required_text("connectionString");
  if (path.find(":memory:") != std::string::npos || path.find("mode=memory") != std::string::npos) {
    settings.refuse("connectionString", "must name the app's file: its memory is out of reach");
  }
  if (!settings.status()) return settings.status().error();
  return std::unique_ptr<Database>(
      std::make_unique<Sqlite>(std::make_shared<SqliteSession>(std::move(path))));
}

}  // namespace pillion::outbox
