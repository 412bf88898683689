// The input is a payload: JSON, a CloudEvent or any bytes.

#include "cloudevents/envelope.h"

#include <algorithm>
#include <array>

#include "cloudevents/base64.h"
#include "cloudevents/content_type.h"
#include "cloudevents/event.h"
#include "cloudevents/json_writer.h"
#include "cloudevents/utf8.h"
#include "tests/fuzz/reference.h"
#include "tests/fuzz/target.h"

namespace pillion::fuzz {
namespace {

using cloudevents::Event;

const cloudevents::Attributes kAttributes{.id = "1", .topic = "t", .pubsub = "p"};

void compare_trees(json::Value value, const reference::Json& wanted) {
  require(value.text() == wanted.text, "a value is the bytes that spell it");
  require(value.string() == wanted.string, "escapes are undone");
  require(value.equals(wanted.string) == (wanted.text[0] == '"'), "a string equals its content");
  require(!value.equals(wanted.string + '"'), "a string equals nothing longer");
  const bool number = has("-0123456789", wanted.text.substr(0, 1));
  require(value.number().has_value() == number, "numbers alone convert");
  if (const auto integer = value.integer()) {
    require(std::to_string(*integer) == wanted.text || wanted.text == "-0", "an integer is exact");
  }

  std::vector<json::Value> children;
  for (const json::Value element : value.elements()) children.push_back(element);
  for (const json::Member& member : value.members()) {
    children.insert(children.end(), {member.name, member.value});
  }
  require(children.size() == wanted.children.size(), "every child is visited");
  for (std::size_t i = 0; i < children.size(); ++i) compare_trees(children[i], wanted.children[i]);
  if (value.is(json::Type::kObject) && !children.empty()) {
    const auto last = value.find(wanted.children[children.size() - 2].string);
    require(last && last->text().data() == children.back().text().data(), "the last name wins");
  }
}

void check_reader(std::string_view text) {
  std::string_view rest = text;
  const std::optional<reference::Json> wanted = reference::take_json(rest);
  const json::Parsed first = json::parse_first(text, reference::kMaxDepth);
  require(static_cast<bool>(first) == wanted.has_value(), "RFC 8259 is accepted, and no more");
  require(first.offset <= text.size(), "a problem lies in the text");
  const bool whole = wanted && rest.find_first_not_of(" \t\r\n") == std::string_view::npos;
  require(static_cast<bool>(json::parse(text, reference::kMaxDepth)) == whole,
          "only white space may follow");
  if (!wanted) return;
  require(first.offset == text.size() - rest.size(), "the offset is just past the value");
  compare_trees(first.value, *wanted);
}

void check_members(std::string_view text) {
  std::vector<json::Member> listed;
  const json::Parsed listing = json::parse(text, listed);
  const json::Parsed plain = json::parse(text);
  require(listing.problem == plain.problem && listing.offset == plain.offset,
          "listing the members changes no verdict");
  std::size_t count = 0;
  for (const json::Member& member : plain.value.members()) {
    require(count < listed.size() && listed[count].name.text() == member.name.text() &&
                listed[count].value.text() == member.value.text(),
            "the members are listed as they are visited");
    ++count;
  }
  require(count == listed.size(), "no other member is listed");
}

void check_text(std::string_view text) {
  require(is_utf8(text) == reference::characters(text).has_value(), "UTF-8 is RFC 3629's");
  require(base64::decode(base64::encode(text)) == text, "base64 comes back");
  if (const auto bytes = base64::decode(text)) {
    require(bytes->size() * 4 <= text.size() * 3, "base64 invents no byte");
  }
  if (const auto time = parse_timestamp(text)) {
    require(parse_timestamp(format_utc(*time)) == time, "a time comes back");
  }
}

Event read_envelope(std::string_view text) {
  Event event(text);
  require(event.document().is(json::Type::kObject) && is_utf8(text),
          "an envelope is JSON in UTF-8");
  require(event.attribute("topic") == "t", "no payload changes the route");
  return event;
}

void check_new_envelopes(std::string_view payload) {
  const std::string text = cloudevents::wrap(payload, "text/plain", kAttributes).text;
  require(read_envelope(text).payload() == payload, "text comes back");
  const std::string raw = cloudevents::wrap_raw(payload, kAttributes);
  require(read_envelope(raw).payload() == payload, "raw bytes come back");

  const std::string wrapped = cloudevents::wrap(payload, cloudevents::kJsonType, kAttributes).text;
  const Event event = read_envelope(wrapped);
  const json::Parsed parsed = json::parse(payload, json::kMaxDepth - 1);
  if (!is_utf8(payload)) {
    require(event.payload() == payload, "JSON in another encoding comes back");
  } else if (parsed) {
    require(event.find("data")->text() == parsed.value.text(), "JSON is spliced");
  } else {
    require(event.attribute("data") == payload, "broken JSON comes back as text");
  }
}

void check_own_event(std::string_view text) {
  const cloudevents::Envelope envelope =
      cloudevents::wrap(text, cloudevents::kEventType, kAttributes);
  const json::Value given = json::parse(text).value;
  require(envelope.problem.empty() == (given.is(json::Type::kObject) && is_utf8(text)),
          "any object is an event");
  if (!envelope.problem.empty()) return;

  const Event before(text);
  const Event after = read_envelope(envelope.text);
  require(after.payload() == before.payload(), "an event keeps its payload");
  require(envelope.id == after.attribute("id"), "the id is the subscriber's");
  constexpr std::array kOurs{"pubsubname", "topic", "traceparent"};
  for (const json::Member& member : before.members()) {
    const std::string name = member.name.string();
    const json::Value value = *before.find(name);
    if (value.is(json::Type::kNull) || std::ranges::count(kOurs, name) > 0) continue;
    require(after.find(name)->text() == value.text(), "an event keeps its attributes");
  }
  const std::string less = after.without("data");
  require(!read_envelope(less).find("data"), "an attribute can be taken out");
}

void check_envelope(std::string_view input) {
  check_reader(input);
  check_members(input);
  check_text(input);
  check_new_envelopes(input);
  check_own_event(input);
}

}  // namespace

Target envelope_target() {
  return {
      check_envelope,
      {R"({"specversion":"1.0","id":"a","source":null,"traceparent":"00-1","data":{"n":[1.50,-0]}})",
       R"({"id":"b","id":7,"topic":"x","data_base64":"AAEC/w==","datacontenttype":"image/png"})",
       R"({ "d\u0061ta" : "\"\\\/\b\f\n\r\t\ud83d\ude00\ud800" , "" : [ ] , "x" : { } } )",
       R"([true,false,null,1e999,-9223372036854775808,9223372036854775808,0.1E-7,[[[[]]]]])",
       // Longer than any block that is scanned at once, with escapes about its edges.
       R"({"data":["0123456789abcde\\","0123456789abcdef0123456789abcd\"}]","x"]})",
       R"({"data":["0123456789abcdef0123456789abcdef0123456789abcdef\\\\\"",{"a":"[{"}],"x":1})",
       "\"caf\xC3\xA9 \xE2\x82\xAC \xF0\x9F\x98\x80 <&>\"", "\xEF\xBB\xBF{}\r\n",
       "{\"a\":\"\xE9\"}", "2024-02-29T23:59:59.123456789+05:30", "aGVsbG8=\r\n"},
      {"\"data\":",
       "\"data_base64\":",
       "\"datacontenttype\":",
       "\"application/json\"",
       "\"traceid\":",
       "\"topic\":",
       "\"time\":",
       "true",
       "false",
       "null",
       "\\u0000",
       "\\ud800",
       "\\udc00",
       "\\\\",
       "\\\"",
       "[]",
       "{}",
       "e+",
       "9999-12-31",
       "0000-01-01",
       "\xED\xA0\x80",
       "\xF4\x90\x80\x80",
       "\xC0\xAF",
       "                "}};
}

}  // namespace pillion::fuzz
