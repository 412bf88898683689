#include <fmt/core.h>
#include <mysql.h>

#include "components/base/shared_library.h"
#include "components/base/text.h"
#include "components/outbox/blocking.h"
#include "components/outbox/dsn.h"

namespace pillion::outbox {
namespace {

struct MariadbLibrary {
  SharedLibrary library{"libmariadb.so.3", "libmariadb3"};
  PILLION_IMPORT(mysql_close);
  PILLION_IMPORT(mysql_errno);
  PILLION_IMPORT(mysql_error);
  PILLION_IMPORT(mysql_fetch_lengths);
  PILLION_IMPORT(mysql_fetch_row);
  PILLION_IMPORT(mysql_free_result);
  PILLION_IMPORT(mysql_get_ssl_cipher);
  PILLION_IMPORT(mysql_init);
  PILLION_IMPORT(mysql_num_fields);
  PILLION_IMPORT(mysql_options);
  PILLION_IMPORT(mysql_real_connect);
  PILLION_IMPORT(mysql_real_query);
  PILLION_IMPORT(mysql_use_result);
};

const MariadbLibrary& mariadb() {
  static const MariadbLibrary library;
  return library;
}

class MysqlSession final : public BlockingDatabase::Session {
 public:
  MysqlSession(Dsn dsn, std::string authorities)
      : dsn_(std::move(dsn)), authorities_(std::move(authorities)) {}
  MysqlSession(const MysqlSession&) = delete;
  MysqlSession& operator=(const MysqlSession&) = delete;
  ~MysqlSession() override { close(); }

  Result<Records> run(const std::string& sql) override {
    if (const Status opened = handle_ == nullptr ? open() : Status(); !opened)
      return opened.error();
    if (mariadb().mysql_real_query(handle_, sql.data(), sql.size()) != 0) return failure();
    Records records;
    MYSQL_RES* result = mariadb().mysql_use_result(handle_);
    while (MYSQL_ROW row = result == nullptr ? nullptr : mariadb().mysql_fetch_row(result)) {
      const auto* lengths = mariadb().mysql_fetch_lengths(result);
      auto& record = records.emplace_back();
      for (unsigned column = 0; column < mariadb().mysql_num_fields(result); ++column) {
        record.emplace_back(row[column] == nullptr ? "" : row[column], lengths[column]);
      }
    }
    mariadb().mysql_free_result(result);
    if (mariadb().mysql_errno(handle_) != 0) return failure();
    return records;
  }

  void close() override {
    if (handle_ != nullptr) mariadb().mysql_close(std::exchange(handle_, nullptr));
  }

  [[nodiscard]] bool is_open() const { return handle_ != nullptr; }

 private:
  Status open() {
    handle_ = mariadb().mysql_init(nullptr);
    if (handle_ == nullptr) return Error::unavailable("out of memory");
    set_options();
    const Address& address = dsn_.address;
    const bool local = !address.path.empty();
    if (mariadb().mysql_real_connect(
            handle_, local ? "localhost" : address.host.c_str(), dsn_.user.c_str(),
            dsn_.password.c_str(), dsn_.database.empty() ? nullptr : dsn_.database.c_str(),
            address.port, local ? address.path.c_str() : nullptr, 0) == nullptr) {
      return failure();
    }
    if (dsn_.tls >= Dsn::Tls::kUnverified && mariadb().mysql_get_ssl_cipher(handle_) == nullptr) {
      return Error::invalid("the server does not offer TLS");
    }
    // A row must read the same in every session, since its event's id is made of it. A relay that
    // hangs must lose the lock. This isolation locks no gaps, in which the app inserts.
    for (const char* sql : {"SET autocommit = 1, time_zone = '+00:00', wait_timeout = 60, "
                            "innodb_lock_wait_timeout = 10",
                            "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED"}) {
      if (const Result<Records> set = run(sql); !set) return set.error();
    }
    return {};
  }

  void set_options() {
    const auto set = [this](mysql_option option, auto value) {
      mariadb().mysql_options(handle_, option, &value);
    };
    set(MYSQL_OPT_CONNECT_TIMEOUT, 5U);
    set(MYSQL_OPT_READ_TIMEOUT, 15U);
    set(MYSQL_OPT_WRITE_TIMEOUT, 15U);
    set(MYSQL_OPT_LOCAL_INFILE, 0U);  // or the server could ask for any of our files
    set(MYSQL_OPT_PROTOCOL, dsn_.address.path.empty() ? MYSQL_PROTOCOL_TCP : MYSQL_PROTOCOL_SOCKET);
    set(MYSQL_OPT_SSL_ENFORCE, static_cast<my_bool>(dsn_.tls != Dsn::Tls::kOff));
    set(MYSQL_OPT_SSL_VERIFY_SERVER_CERT, static_cast<my_bool>(dsn_.tls == Dsn::Tls::kVerified));
    mariadb().mysql_options(handle_, MYSQL_SET_CHARSET_NAME, "utf8mb4");
    if (!authorities_.empty()) {
      mariadb().mysql_options(handle_, MYSQL_OPT_SSL_CA, authorities_.c_str());
    }
  }

  [[nodiscard]] Error failure() const { return Error::unavailable(mariadb().mysql_error(handle_)); }

  Dsn dsn_;
  std::string authorities_;  // a PEM file; if empty, the system's
  MYSQL* handle_ = nullptr;
};

class Mysql final : public BlockingDatabase {
 public:
  explicit Mysql(const std::shared_ptr<MysqlSession>& link) : BlockingDatabase(link), link_(link) {}

  [[nodiscard]] std::string identifier(std::string_view name) const override {
    return enclose(name, '`');
  }
  // As bytes, or the column's collation would take one topic for another.
  [[nodiscard]] std::string literal(std::string_view text) const override {
    return "CAST(" + hexadecimal(text) + " AS BINARY)";
  }
  [[nodiscard]] std::string length_of(const std::string& expression) const override {
    return fmt::format("LENGTH({})", expression);
  }
  [[nodiscard]] std::string_view any_type() const override { return "LONGBLOB"; }

  Task<Result<Columns>> columns(const TableName& table) override {
    const Result<Records> found = co_await query(
        fmt::format("SELECT column_name, data_type LIKE '%blob' OR data_type LIKE '%binary' "
                    "FROM information_schema.columns WHERE table_schema = {} AND table_name = {}",
                    schema_of(table), utf8(table.name)));
    if (!found) co_return found.error();
    Columns columns;
    for (const auto& record : *found) {
      const std::string name = identifier(record[0]);
      columns.emplace(to_lower(record[0]),
                      record[1] == "1" ? name : fmt::format("CONVERT({} USING utf8mb4)", name));
    }
    co_return columns;
  }

  // A lock's name is for the whole server, and has at most 64 characters.
  Task<Status> lock(const TableName& table) override {
    const Result<Records> got = co_await query(
        fmt::format("SELECT GET_LOCK(LEFT(SHA2(CONCAT_WS('.', 'pillion', {}, {}), 256), 60), 10)",
                    schema_of(table), utf8(table.name)));
    if (!got) co_return got.error();
    co_return got->at(0).at(0) == "1" ? Status() : Error::timeout("another relay keeps the table");
  }

  Task<> unlock() override {
    if (link_->is_open()) std::ignore = co_await query("DO RELEASE_ALL_LOCKS()");
  }

 private:
  static std::string utf8(std::string_view text) { return "_utf8mb4 " + hexadecimal(text); }

  // It means the same in every sql_mode.
  static std::string hexadecimal(std::string_view bytes) {
    std::string sql = "X'";
    for (const char c : bytes) sql += fmt::format("{:02x}", static_cast<unsigned char>(c));
    return sql + '\'';
  }

  static std::string schema_of(const TableName& table) {
    return table.schema.empty() ? "DATABASE()" : utf8(table.schema);
  }

  std::shared_ptr<MysqlSession> link_;
};

}  // namespace

Result<std::unique_ptr<Database>> make_mysql(SettingsReader& settings) {
  if (!mariadb().library.status()) return mariadb().library.status().error();
  Result<Dsn> dsn = Dsn::parse(settings.required_text("connectionString"));
  if (!dsn) {
    settings.refuse("connectionString", dsn.error().message);
    dsn = Dsn();
  }
  std::string authorities = settings.text("pemPath");
  if (!authorities.empty()) dsn->tls = Dsn::Tls::kVerified;
  if (dsn->tls == Dsn::Tls::kPreferred || dsn->tls == Dsn::Tls::kUnverified) {
    settings.warn_of_exposure("connectionString",
                              "tls=preferred and tls=skip-verify do not check who the server is",
                              "write tls=true, and set pemPath for a private authority");
  }
  if (!settings.status()) return settings.status().error();
  return std::unique_ptr<Database>(std::make_unique<Mysql>(
      std::make_shared<MysqlSession>(std::move(*dsn), std::move(authorities))));
}

}  // namespace pillion::outbox
