#include "components/ledger/postgresql/postgresql.h"

#include "components/postgresql/store.h"

namespace pillion::ledger::postgresql {
namespace {

using pillion::postgresql::Array;
using pillion::postgresql::bigint;
using pillion::postgresql::Rows;
using pillion::postgresql::Store;
using enum Store::IfAbsent;

// The columns of pillion.held.
enum Column : std::uint8_t {
  kSeq = 1,
  kDueAt,
  kAttempts,
  kTakes,
  kShelvedAt,
  kPublishedMs,
  kLane = 8,
  kIdentity,
  kReason,
  kTopic,
  kContentType,
  kMetadata,
  kBody,
};

std::uint64_t number(const Rows& rows, int row, int column) {
  return static_cast<std::uint64_t>(rows.integer(row, column).value_or(0));
}

std::vector<Held> read_held(const Rows& rows) {
  std::vector<Held> messages;
  for (int row = 0; rows.integer(row, kSeq); ++row) {
    const auto text = [&](Column column) { return std::string(rows.bytes(row, column)); };
    Held& held = messages.emplace_back();
    held.message = {text(kTopic), text(kBody),
                    pillion::postgresql::decode_metadata(rows.bytes(row, kMetadata)),
                    text(kContentType)};
    held.identity = text(kIdentity);
    if (const auto ms = rows.integer(row, kPublishedMs)) held.published_at = WallTime(*ms * 1ms);
    held.lane = text(kLane);
    held.attempts = static_cast<int>(number(rows, row, kAttempts));
    held.reason = text(kReason);
    held.sequence = number(rows, row, kSeq);
    held.shelved_at = rows.time(row, kShelvedAt);
    held.takes = number(rows, row, kTakes);
  }
  return messages;
}

template <class Item, class Field>
Value bigints(const std::vector<Item>& items, Field field) {
  Array array = Array::of_bigint();
  for (const Item& item : items) array.add(bigint(std::invoke(field, item)));
  return std::move(array).finish();
}

template <class Item, class Field>
Value byteas(const std::vector<Item>& items, Field field) {
  Array array = Array::of_bytea();
  for (const Item& item : items) array.add(std::invoke(field, item));
  return std::move(array).finish();
}

Task<Result<std::uint64_t>> count_from(Task<Result<Rows>> call) {
  const Result<Rows> rows = co_await call;
  if (!rows) co_return rows.error();
  co_return number(*rows, 0, 0);
}

class PostgresqlLedger final : public Ledger {
 public:
  explicit PostgresqlLedger(pillion::postgresql::Server server)
      : store_(std::move(server), Store::Commit::kTogether) {}

  Task<Status> open() override { return store_.open(kNoRows); }

  Task<Result<std::vector<Value>>> read(std::vector<std::string> keys) override {
    Value names = byteas(keys, std::identity());
    const Result<Rows> rows = co_await store_.call(kNoRows, "read", std::move(names));
    if (!rows) co_return rows.error();
    std::vector<Value> values;
    values.reserve(keys.size());
    for (int row = 0; row < std::ssize(keys); ++row) values.push_back(rows->value(row, 0));
    co_return values;
  }

  Task<Result<Value>> exchange(Exchange change) override {
    auto call = store_.call(change.desired && !change.expected ? kCreate : kNoRows, "exchange",
                            change.key, change.expected, change.desired, bigint(change.lifetime));
    const Result<Rows> rows = co_await call;
    if (!rows) co_return rows.error();
    co_return rows->value(0, 0);
  }

  Task<Status> put(std::string shelf, std::vector<Placement> messages) override {
    if (messages.empty()) co_return Status();
    std::size_t bytes = 0;
    for (const Placement& each : messages) bytes += each.held.message.body.size();
    if (bytes > pillion::postgresql::kLargestMessage) {
      co_return Error::invalid("the messages are over the PostgreSQL ledger's limit of 256 MiB");
    }
    const Result<Rows> rows = co_await insert(shelf, messages);
    co_return rows ? Status() : rows.error();
  }

  Task<Result<Taken>> take(std::string shelf, std::size_t limit, Duration lock) override {
    auto call =
        store_.call(kNoRows, "take", shelf, bigint(limit), bigint(kMostBytesAtOnce), bigint(lock));
    const Result<Rows> rows = co_await call;
    if (!rows) co_return rows.error();
    co_return Taken{read_held(*rows), rows->duration(rows->size() - 1, kDueAt)};
  }

  Task<Result<std::size_t>> defer(std::string shelf, std::vector<Deferral> deferrals) override {
    return count_from(store_.call(kNoRows, "defer", shelf, bigints(deferrals, &Deferral::sequence),
                                  bigints(deferrals, &Deferral::takes),
                                  bigints(deferrals, &Deferral::due_in),
                                  bigints(deferrals, &Deferral::attempts)));
  }

  Task<Result<std::size_t>> remove(std::string shelf, std::vector<Sequence> sequences) override {
    return count_from(store_.call(kNoRows, "remove", shelf, bigints(sequences, std::identity())));
  }

  Task<Result<std::vector<Held>>> list(std::string shelf, Sequence after,
                                       std::size_t limit) override {
    auto call =
        store_.call(kNoRows, "list", shelf, bigint(after), bigint(limit), bigint(kMostBytesAtOnce));
    const Result<Rows> rows = co_await call;
    if (!rows) co_return rows.error();
    co_return read_held(*rows);
  }

  Task<Result<std::uint64_t>> count(std::string shelf) override {
    return count_from(store_.call(kNoRows, "shelf_size", shelf));
  }

  Task<Result<std::map<std::string, std::uint64_t>>> lanes(std::string shelf) override {
    const Result<Rows> rows = co_await store_.call(kNoRows, "lanes", shelf);
    if (!rows) co_return rows.error();
    std::map<std::string, std::uint64_t> sizes;
    for (int row = 0; row < rows->size(); ++row) {
      sizes.emplace(rows->bytes(row, 0), number(*rows, row, 1));
    }
    co_return sizes;
  }

 private:
  Task<Result<Rows>> insert(const std::string& shelf, const std::vector<Placement>& all) {
    const auto of_held = [](auto field) {
      return [field](const Placement& each) -> const auto& { return each.held.*field; };
    };
    const auto of_message = [](auto field) {
      return [field](const Placement& each) -> const auto& { return each.held.message.*field; };
    };
    const auto published = [](const Placement& each) -> std::optional<std::int64_t> {
      if (!each.held.published_at) return std::nullopt;
      return each.held.published_at->time_since_epoch().count();
    };
    const auto metadata = [](const Placement& each) {
      return pillion::postgresql::encode_metadata(each.held.message.metadata);
    };
    return store_.call(kCreate, "put", shelf, bigints(all, &Placement::due_in),
                       bigints(all, of_held(&Held::attempts)), bigints(all, published),
                       byteas(all, of_held(&Held::lane)), byteas(all, of_held(&Held::identity)),
                       byteas(all, of_held(&Held::reason)),
                       byteas(all, of_message(&broker::Message::topic)),
                       byteas(all, of_message(&broker::Message::content_type)),
                       byteas(all, metadata), byteas(all, of_message(&broker::Message::body)));
  }

  Store store_;
};

}  // namespace

std::unique_ptr<Ledger> make(pillion::postgresql::Server server) {
  return std::make_unique<PostgresqlLedger>(std::move(server));
}

Result<std::unique_ptr<Ledger>> make(SettingsReader& settings) {
  // These concern daprd's state tables, which the ledger does not touch.
  for (const char* key : {"tableName", "tablePrefix", "metadataTableName", "cleanupInterval",
                          "cleanupIntervalInSeconds", "timeout", "timeoutInSeconds",
                          "actorStateStore", "keyPrefix"}) {
    settings.has(key);
  }
  Result<pillion::postgresql::Server> server = pillion::postgresql::read_server(settings);
  if (!server) return server.error();
  return make(*std::move(server));
}

}  // namespace pillion::ledger::postgresql
