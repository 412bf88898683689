#include "cloudevents/envelope.h"

#include <doctest/doctest.h>

#include <ostream>
#include <random>

#include "cloudevents/base64.h"
#include "cloudevents/content_type.h"
#include "cloudevents/event.h"

namespace pillion::cloudevents {
namespace {

Attributes attributes() {
  return {.id = "e-1",
          .source = "shop",
          .topic = "orders",
          .pubsub = "bus",
          .traceparent = "ours",
          .time = *parse_timestamp("2024-02-29T10:00:00Z")};
}

Event read(const std::string& text) {
  const json::Parsed parsed = json::parse(text);
  REQUIRE(parsed);
  return Event(parsed.value.text());
}

TEST_CASE("the envelope has Dapr's attributes in Dapr's order") {
  CHECK(wrap(R"({"n": 1})", "application/json", attributes()).text ==
        R"({"data":{"n": 1},"datacontenttype":"application/json","id":"e-1","pubsubname":"bus",)"
        R"("source":"shop","specversion":"1.0","time":")" +
            format_local(attributes().time) +
            R"(","topic":"orders","traceid":"ours","traceparent":"ours","tracestate":"",)"
            R"("type":"com.dapr.event.sent"})");
}

TEST_CASE("the content type picks the field and its form") {
  const struct {
    const char *content_type, *payload, *field, *want;
  } cases[] = {
      {"", "plain", "data", R"("plain")"},
      {"text/plain", "", "data", R"("")"},
      {"Application/JSON; charset=utf-8", " [1.10, 1e999] ", "data", "[1.10, 1e999]"},
      {"application/json", "12345678901234567890123", "data", "12345678901234567890123"},
      {"application/json", "{broken", "data", R"("{broken")"},
      {"application/json", "1 2", "data", R"("1 2")"},
      {"application/json", "\"\xff\"", "data_base64", R"("Iv8i")"},
      {"application/vnd.x+json", "{}", "data", R"("{}")"},
      {"application/octet-stream", "hi", "data_base64", R"("aGk=")"},
      {"application/cloudevents+protobuf", "hi", "data_base64", R"("aGk=")"},
      {"image/png", "\x89PNG", "data_base64", R"("iVBORw==")"},
  };
  for (const auto& c : cases) {
    CAPTURE(c.payload);
    const std::string text = wrap(c.payload, c.content_type, attributes()).text;
    CHECK(read(text).find(c.field).value_or(json::Value()).text() == c.want);
  }
}

TEST_CASE("the deepest payload still gives a readable envelope") {
  for (const std::size_t depth : {json::kMaxDepth - 1, json::kMaxDepth}) {
    const std::string payload = std::string(depth, '[') + std::string(depth, ']');
    const std::string text = wrap(payload, kJsonType, attributes()).text;
    CHECK(read(text).find("data")->is(json::Type::kArray) == (depth < json::kMaxDepth));
  }
}

TEST_CASE("any bytes come back from an envelope") {
  std::mt19937 random(7);
  for (int round = 0; round < 300; ++round) {
    std::string payload(random() % 70, '\0');
    for (char& c : payload) c = static_cast<char>(random() % (round % 2 == 0 ? 128 : 256));
    for (const char* type : {"", "text/plain", "image/png", "application/octet-stream"}) {
      const std::string text = wrap(payload, type, attributes()).text;
      CHECK(read(text).payload() == payload);
    }
    const std::string raw = wrap_raw(payload, attributes());
    CHECK(read(raw).payload() == payload);
  }
}

TEST_CASE("a caller's own event keeps what it has") {
  Attributes ours = attributes();
  ours.expiration = parse_timestamp("2024-02-29T12:00:00+01:00");
  const Envelope envelope = wrap(
      R"({"id":"mine","topic":"x","source":null,"traceparent":"theirs","n":1.00,"data":{"a": 1}})",
      kEventType, ours);
  const Event event = read(envelope.text);
  CHECK(envelope.id == "mine");
  CHECK(event.find("n")->text() == "1.00");
  CHECK(event.payload() == R"({"a": 1})");
  CHECK(event.attribute("topic") == "orders");
  CHECK(event.attribute("source") == "Dapr");
  CHECK(event.attribute("traceparent") == "theirs");
  CHECK(event.attribute("traceid") == "theirs");
  CHECK(event.attribute("expiration") == "2024-02-29T11:00:00Z");
  CHECK_FALSE(event.find("datacontenttype"));
  CHECK(event.members().size() == 13);

  const std::string lasting = event.without("expiration");
  CHECK_FALSE(read(lasting).expiration());
  CHECK(read(lasting).members().size() == 12);
}

TEST_CASE("a caller's event that is none is refused with the cause") {
  CHECK(wrap("null", kEventType, {}).problem == "the CloudEvent is not an object");
  CHECK(wrap("", kEventType, {}).problem ==
        "the CloudEvent is not JSON: expected a value at byte 0");
  CHECK(wrap("{\"a\":\"\xff\"}", kEventType, {}).problem == "the CloudEvent is not UTF-8");
}

TEST_CASE("base64 follows RFC 4648") {
  CHECK(base64::encode("foob") == "Zm9vYg==");
  CHECK(base64::encode("fooba") == "Zm9vYmE=");
  CHECK(base64::decode("Zm9v\r\nYmE") == "fooba");
  CHECK(base64::decode("") == "");
  for (const char* bad : {"Z", "Zg=a", "Zm9-"}) CHECK_FALSE(base64::decode(bad));
}

TEST_CASE("times follow RFC 3339") {
  CHECK(format_utc(*parse_timestamp("2024-03-01T00:30:00.250+01:00")) == "2024-02-29T23:30:00.25Z");
  CHECK(format_utc(*parse_timestamp("9999-12-31T23:59:59Z")) == "9999-12-31T23:59:59Z");
  CHECK(format_utc(*parse_timestamp("0001-01-01T00:00:00Z")) == "0001-01-01T00:00:00Z");
  for (const char* bad : {"2023-02-29T00:00:00Z", "2024-01-01T24:00:00Z", "2024-01-01T00:00:00",
                          "2024-01-01 00:00:00Z", "2024-01-01T00:00:00.Z", "soon", ""}) {
    CHECK_FALSE(parse_timestamp(bad));
  }
}

}  // namespace
}  // namespace pillion::cloudevents
