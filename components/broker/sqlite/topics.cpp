#include "components/broker/sqlite/topics.h"

#include <charconv>
#include <optional>

#include "components/broker/sqlite/clock.h"

namespace pillion::broker::sqlite {
namespace {

// Metadata is a row of "<length>:<bytes>" fields, since JSON could not hold every byte.
void put_field(std::string& out, std::string_view field) {
  out += std::to_string(field.size());
  out += ':';
  out += field;
}

std::optional<std::string_view> take_field(std::string_view& in) {
  std::size_t length = 0;
  const auto [end, error] = std::from_chars(in.data(), in.data() + in.size(), length);
  in.remove_prefix(static_cast<std::size_t>(end - in.data()));
  if (error != std::errc() || !in.starts_with(':') || length >= in.size()) return std::nullopt;
  const std::string_view field = in.substr(1, length);
  in.remove_prefix(1 + length);
  return field;
}

}  // namespace

Record::Record(const Message& message) : content_type(message.content_type), body(message.body) {
  for (const auto& [key, value] : message.metadata) {
    put_field(metadata, key);
    put_field(metadata, value);
  }
}

Message read_message(Connection& sql, const Rows& row) {
  Message message{.body = std::string(row.bytes(2)), .content_type = std::string(row.bytes(0))};
  for (std::string_view fields = row.bytes(1); !fields.empty();) {
    const std::optional<std::string_view> key = take_field(fields);
    const std::optional<std::string_view> value = take_field(fields);
    if (!key || !value) {
      sql.fail_damaged("a message's metadata is malformed");
      break;
    }
    message.metadata.emplace(*key, *value);
  }
  return message;
}

std::int64_t provide_topic(Connection& sql, std::string_view name) {
  if (const auto id = sql.integer("SELECT id FROM topics WHERE name = ?", name)) return *id;
  return sql.integer("INSERT INTO topics (name) VALUES (?) RETURNING id", name).value_or(0);
}

void append(Transaction& transaction, std::string_view topic, std::span<const Record> records) {
  Connection& sql = transaction.sql;
  const Micros time = read_clock(sql);
  const std::int64_t id = provide_topic(sql, topic);
  Sequence last = sql.integer("SELECT last_seq FROM topics WHERE id = ?", id).value_or(0);
  for (const Record& record : records) {
    sql.execute(
        "INSERT INTO messages (topic_id, seq, published_at, content_type, metadata, body)"
        " VALUES (?, ?, ?, ?, ?, ?)",
        id, ++last, time, record.content_type, Blob{record.metadata}, Blob{record.body});
  }
  sql.execute("UPDATE topics SET last_seq = ? WHERE id = ?", last, id);
  announce(transaction, id);
}

void announce(Transaction& transaction, std::int64_t topic_id) {
  Connection& sql = transaction.sql;
  sql.execute("UPDATE topics SET revision = ? WHERE id = ?", latest_revision(sql) + 1, topic_id);
  transaction.ring = true;
}

Revision latest_revision(Connection& sql) {
  return sql.integer("SELECT max(revision) FROM topics").value_or(0);
}

std::vector<News> news_since(Connection& sql, Revision seen) {
  std::vector<News> news;
  Rows rows =
      sql.query("SELECT name, revision FROM topics WHERE revision > ? ORDER BY revision", seen);
  while (rows.next()) news.push_back({std::string(rows.bytes(0)), rows.integer(1)});
  return news;
}

}  // namespace pillion::broker::sqlite
