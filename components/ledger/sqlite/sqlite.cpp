#include "components/ledger/sqlite/sqlite.h"

#include <algorithm>
#include <charconv>

#include "components/base/log.h"
#include "components/base/text.h"
#include "components/ledger/sqlite/tables.h"
#include "components/sqlite/clock.h"
#include "components/sqlite/database.h"
#include "components/sqlite/format.h"

namespace pillion::ledger::sqlite {
namespace {

using pillion::sqlite::Access;
using pillion::sqlite::Connection;
using pillion::sqlite::Database;
using pillion::sqlite::kLargestRow;
using pillion::sqlite::Transaction;

constexpr Duration kSweepPause = 1min;

Error too_large() {
  return Error::invalid("the entry is over the SQLite ledger's limit of 512 MiB");
}

// Each call is one job, submitted when its Task starts, so the database keeps their order.
class SqliteLedger final : public Ledger {
 public:
  explicit SqliteLedger(std::shared_ptr<Database> database) : database_(std::move(database)) {}

  Task<Status> open() override {
    const auto work = [](Transaction& transaction) { return start_clock(transaction.sql); };
    const Result<bool> started = co_await database_->run_in_time(Access::kWrite, work);
    if (!started) co_return started.error();
    if (sweeping_.empty()) sweeping_.spawn(sweep());
    co_return Status();
  }

  Task<Result<std::vector<Value>>> read(std::vector<std::string> keys) override {
    return run(Access::kRead, tables::read, std::move(keys));
  }

  Task<Result<Value>> exchange(Exchange change) override {
    const std::size_t size = change.key.size() + (change.desired ? change.desired->size() : 0);
    if (size > kLargestRow) co_return too_large();
    const Access access = change.durable ? Access::kDurable : Access::kWrite;
    co_return co_await run(access, tables::exchange, std::move(change));
  }

  Task<Status> put(std::string shelf, std::vector<Placement> messages) override {
    for (const Placement& message : messages) {
      if (tables::size_of(message.held) > kLargestRow) co_return too_large();
    }
    const Result<std::size_t> placed =
        co_await run(Access::kDurable, tables::put, std::move(shelf), std::move(messages));
    if (!placed) co_return placed.error();
    co_return Status();
  }

  Task<Result<Taken>> take(std::string shelf, std::size_t limit, Duration lock) override {
    const auto work = [=](Transaction& transaction) {
      return tables::take(transaction, shelf, limit, lock);
    };
    co_return co_await database_->run_in_time(Access::kRead, work);
  }

  Task<Result<std::size_t>> defer(std::string shelf, std::vector<Deferral> deferrals) override {
    return run(Access::kDurable, tables::defer, std::move(shelf), std::move(deferrals));
  }

  Task<Result<std::size_t>> remove(std::string shelf, std::vector<Sequence> sequences) override {
    return run(Access::kDurable, tables::remove, std::move(shelf), std::move(sequences));
  }

  Task<Result<std::vector<Held>>> list(std::string shelf, Sequence after,
                                       std::size_t limit) override {
    return run(Access::kRead, tables::list, std::move(shelf), after, limit);
  }

  Task<Result<std::uint64_t>> count(std::string shelf) override {
    return run(Access::kRead, tables::count, std::move(shelf));
  }

  Task<Result<std::map<std::string, std::uint64_t>>> lanes(std::string shelf) override {
    return run(Access::kRead, tables::lanes, std::move(shelf));
  }

 private:
  template <class T, class... Parameters, class... Arguments>
  Task<Result<T>> run(Access access, T (*call)(Connection&, Parameters...), Arguments... values) {
    auto work = [call, ... owned = std::move(values)](Transaction& transaction) {
      return call(transaction.sql, owned...);
    };
    co_return co_await database_->run_in_time(access, std::move(work));
  }

  Task<> sweep() {
    for (;;) {
      const Result<bool> more = co_await database_->run(Access::kRead, tables::sweep_some);
      if (!more) log::warn("cannot remove expired keys: {}", more.error().message);
      if (!more || !*more) co_await sleep_for(kSweepPause);
    }
  }

  std::shared_ptr<Database> database_;
  Scope sweeping_;
};

// As SQLite does, it leaves a '%' that starts no escape as it is.
std::string percent_decoded(std::string_view text) {
  std::string decoded;
  for (; !text.empty(); text.remove_prefix(1)) {
    const std::string_view digits = text.substr(1, 2);
    unsigned char byte = 0;
    const char* end = std::from_chars(digits.data(), digits.data() + digits.size(), byte, 16).ptr;
    const bool escape = text[0] == '%' && end - digits.data() == 2;
    decoded += escape ? static_cast<char>(byte) : text[0];
    if (escape) text.remove_prefix(2);
  }
  return decoded;
}

// The file that a path or a "file:" URI names. Either may have options after a '?'.
Result<std::string> path_in(std::string_view text) {
  const bool uri = starts_with_ignoring_case(text, "file:");
  if (uri) text = text.substr(0, text.find('#')).substr(std::string_view("file:").size());
  std::string_view place = text.substr(0, text.find('?'));
  const std::vector<std::string_view> options =
      split_list(text.substr(std::min(place.size() + 1, text.size())), '&');
  const auto has = [&](std::string_view option) {
    return std::ranges::find(options, option) != options.end();
  };
  if (uri && place.starts_with("//")) {
    const std::string_view host = place.substr(2, place.find('/', 2) - 2);
    if (!host.empty() && host != "localhost") return Error::invalid("must name a local file");
    place.remove_prefix(2 + host.size());
  }
  std::string path = uri ? percent_decoded(place) : std::string(place);
  if (path.empty() || starts_with_ignoring_case(path, ":memory:") || has("mode=memory") ||
      has("vfs=memdb")) {
    return Error::invalid("must name a file: a ledger in memory would lose messages at a restart");
  }
  if (has("mode=ro") || has("immutable=1")) return Error::invalid("must allow writing");
  if (path.find('\0') != std::string::npos) return Error::invalid("holds a NUL");
  return path;
}

}  // namespace

std::unique_ptr<Ledger> make(std::shared_ptr<Database> database) {
  return std::make_unique<SqliteLedger>(std::move(database));
}

Result<std::unique_ptr<Ledger>> make(SettingsReader& settings) {
  for (const char* unused :
       {"timeout", "timeoutInSeconds", "busyTimeout", "tableName", "metadataTableName",
        "cleanupInterval", "cleanupIntervalInSeconds", "actorStateStore", "keyPrefix"}) {
    settings.has(unused);
  }
  settings.ignore("disableWAL", "the ledger needs WAL mode, and so a local file system");
  const char* key =
      settings.has("url") && !settings.has("connectionString") ? "url" : "connectionString";
  Result<std::string> path = path_in(settings.required_text(key));
  if (!path) settings.refuse(key, path.error().message);
  if (!settings.status()) return settings.status().error();

  pillion::sqlite::FileOptions options{path ? *std::move(path) : std::string(),
                                       pillion::sqlite::kFormat};
  options.format.name = "a pillion ledger, which cannot share a file with daprd's state";
  return make(std::make_shared<Database>(std::move(options)));
}

}  // namespace pillion::ledger::sqlite
