#include "components/outbox/table.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "components/base/text.h"

namespace pillion::outbox {
namespace {

constexpr std::array kRequiredColumns{"id", "topic", "data", "inserted_at"};
constexpr std::array kContentColumns{"topic", "data", "inserted_at", "content_type", "metadata"};
constexpr std::string_view kFailedSuffix = "_failed";
// PostgreSQL cuts a longer name short, and would then take the two tables for one.
constexpr std::size_t kLongestTableName = 63 - kFailedSuffix.size();

}  // namespace

Table::Options Table::read_options(SettingsReader& settings) {
  Options options;
  const std::string table = settings.text("table", "outbox");
  const std::size_t dot = table.find('.');
  if (dot != std::string::npos) options.name.schema = table.substr(0, dot);
  options.name.name = table.substr(dot + 1);
  if (options.name.name.empty() || options.name.name.size() > kLongestTableName ||
      table.find('\0') != std::string::npos) {
    settings.refuse("table", fmt::format("must be NAME or SCHEMA.NAME, with 1 to {} bytes in NAME",
                                         kLongestTableName));
  }
  const std::string topics = settings.text("topics");
  for (const std::string_view topic : split_list(topics)) options.topics.emplace_back(topic);
  return options;
}

Table::Table(std::unique_ptr<Database> database, Options options)
    : database_(std::move(database)),
      options_(std::move(options)),
      quoted_(database_->qualified(options_.name)) {}

Task<Result<std::vector<Row>>> Table::claim(std::span<const std::string> paused) {
  // An idle relay costs one query, and takes no lock.
  const std::string wanted = filter(paused);
  const Result<Records> any = co_await database_->query(
      fmt::format("SELECT '' FROM {} AS o WHERE {} ORDER BY o.id LIMIT 1", quoted_, wanted));
  if (!any) co_return any.error();
  if (any->empty()) co_return std::vector<Row>();

  // The columns are read for each batch, since a migration may add one at any time.
  Status ready = co_await database_->lock(options_.name);
  if (ready) ready = co_await read_columns();
  Result<std::vector<Row>> rows = std::vector<Row>();
  if (ready) {
    rows = co_await read_first(wanted);
  } else {
    rows = ready.error();
  }
  if (!rows || rows->empty()) co_await release();
  co_return rows;
}

Task<Status> Table::read_columns() {
  Result<Columns> columns = co_await database_->columns(options_.name);
  if (!columns) co_return columns.error();
  columns_ = std::move(*columns);
  for (const char* column : kRequiredColumns) {
    if (!columns_.contains(column)) {
      co_return Error::invalid(fmt::format("table {} has no column {}", quoted_, column));
    }
  }
  co_return Status{};
}

// Asks for the sizes first, so that no more is fetched than fits.
Task<Result<std::vector<Row>>> Table::read_first(const std::string& filter) {
  std::vector<std::string> contents;
  std::vector<std::string> lengths;
  for (const char* column : kContentColumns) {
    contents.push_back(reading(column));
    lengths.push_back(database_->length_of(contents.back()));
  }
  const Result<Records> sizes = co_await database_->query(fmt::format(
      "SELECT {}, CAST({} AS char(20)) FROM {} AS o WHERE {} ORDER BY o.id LIMIT {}", reading("id"),
      fmt::to_string(fmt::join(lengths, " + ")), quoted_, filter, limit_));
  if (!sizes) co_return sizes.error();

  std::vector<Row> rows;
  std::vector<std::int64_t> ids;
  std::size_t bytes = 0;
  for (const auto& record : *sizes) {
    const std::optional<std::int64_t> id = parse_integer(record[0]);
    if (!id) co_return Error::invalid("the ids in " + quoted_ + " must be 64-bit integers");
    const auto size = static_cast<std::size_t>(parse_integer(trim(record[1])).value_or(0));
    if (size > options_.largest_row) {
      rows.push_back({.id = *id, .too_large = true});
      continue;
    }
    bytes += size;
    if (bytes > kMostBytes && !ids.empty()) break;
    ids.push_back(*id);
  }
  // Measuring large rows is work for the database, so measure few more than will fit.
  limit_ = bytes > kMostBytes ? std::min(2 * ids.size(), kMostRows) : kMostRows;
  if (ids.empty()) co_return rows;

  Result<Records> records = co_await database_->query(fmt::format(
      "SELECT {}, {} FROM {} AS o WHERE o.id IN ({}) ORDER BY o.id", reading("id"),
      fmt::to_string(fmt::join(contents, ", ")), quoted_, fmt::to_string(fmt::join(ids, ","))));
  if (!records) co_return records.error();
  for (auto& cells : *records) {
    rows.push_back({parse_integer(cells[0]).value_or(0), std::move(cells[1]), std::move(cells[2]),
                    std::move(cells[3]), std::move(cells[4]), std::move(cells[5])});
  }
  co_return rows;
}

Task<Status> Table::remove(std::span<const std::int64_t> ids) {
  return database_->change({deleting(ids)});
}

Task<Status> Table::set_aside(std::span<const Reject> rejects) {
  const TableName failed{options_.name.schema, options_.name.name + std::string(kFailedSuffix)};
  const std::string target = database_->qualified(failed);
  // IF NOT EXISTS would ask for the right to create even where the table is there.
  const Result<Columns> existing = co_await database_->columns(failed);
  if (!existing) co_return existing.error();
  if (existing->empty()) {
    std::vector<std::string> create{
        fmt::format("CREATE TABLE {0} (id BIGINT NOT NULL, topic {1}, data {1}, inserted_at {1}, "
                    "content_type {1}, metadata {1}, reason {1}, "
                    "failed_at TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP)",
                    target, database_->any_type())};
    const Status created = co_await database_->change(std::move(create));
    if (!created) co_return created;
  }

  std::string copied = "id";
  for (const char* column : kContentColumns) {
    if (columns_.contains(column)) copied.append(", ").append(column);
  }
  std::vector<std::string> statements;
  std::vector<std::int64_t> ids;
  for (const Reject& reject : rejects) {
    // A reason may quote the row, and the database may refuse text that is not UTF-8.
    std::string reason = reject.reason.substr(0, 1000);
    std::ranges::replace_if(
        reason, [](unsigned char c) { return c < ' ' || c > '~'; }, '?');
    statements.push_back(
        fmt::format("INSERT INTO {0} ({1}, reason) SELECT {1}, {2} FROM {3} WHERE id = {4}", target,
                    copied, database_->literal(reason), quoted_, reject.id));
    ids.push_back(reject.id);
  }
  statements.push_back(deleting(ids));
  co_return co_await database_->change(std::move(statements));
}

std::string Table::filter(std::span<const std::string> paused) const {
  const auto among = [&](std::span<const std::string> topics) {
    std::vector<std::string> literals;
    for (const std::string& topic : topics) literals.push_back(database_->literal(topic));
    return fmt::format("o.topic IN ({})", fmt::join(literals, ", "));
  };
  std::string sql = options_.topics.empty() ? "TRUE" : among(options_.topics);
  if (!paused.empty()) sql += " AND NOT (" + among(paused) + ')';
  return sql;
}

std::string Table::reading(std::string_view column) const {
  const auto found = columns_.find(column);
  return found == columns_.end() ? "''" : fmt::format("coalesce({}, '')", found->second);
}

std::string Table::deleting(std::span<const std::int64_t> ids) const {
  return fmt::format("DELETE FROM {} WHERE id IN ({})", quoted_, fmt::join(ids, ","));
}

}  // namespace pillion::outbox
