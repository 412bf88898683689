#include "cloudevents/json.h"

#include <doctest/doctest.h>

#include <cmath>
#include <ostream>
#include <vector>

#include "cloudevents/json_writer.h"
#include "cloudevents/utf8.h"

namespace pillion::json {
namespace {

using std::string_view_literals::operator""sv;

TEST_CASE("well-formed text is viewed as it was written") {
  for (const std::string_view text :
       {"0", "-0.0e+0", "1e999", "123456789012345678901234567890", "true", "null", R"("")",
        R"("\ud800")", "[]", "{}", R"([1, [ ], {"a" : {"": null}} ,"]"])"}) {
    const std::string padded = " \r\n" + std::string(text) + "\t";
    CHECK(parse(padded).value.text() == text);
  }
}

TEST_CASE("malformed text is refused with the place") {
  const struct {
    std::string_view text;
    const char* error;
  } cases[] = {
      {"", "expected a value at byte 0"},
      {"01", "unexpected text after the value at byte 1"},
      {"1.", "expected a digit at byte 2"},
      {"[1,,2]", "expected a value at byte 3"},
      {"[1, ]", "a comma stands before the closing bracket at byte 4"},
      {"{'a':1}", "expected a straight double quote at byte 1"},
      {"[\u201Ca\u201D]", "expected a straight double quote at byte 1"},
      {"[\u00A01]", "unexpected no-break space at byte 1"},
      {"{} // end", "unexpected comment at byte 3"},
      {"\uFEFF{}", "unexpected byte order mark at byte 0"},
      {"{\0}\0"sv, "expected UTF-8, found UTF-16 at byte 1"},
      {"[1}", "expected , or ] at byte 2"},
      {"{a:1}", "expected a quoted name at byte 1"},
      {R"({"a" 1})", "expected : at byte 5"},
      {R"("\x")", "unknown escape at byte 2"},
      {R"("\u12g4")", "unknown escape at byte 2"},
      {"\"a\nb\"", "a control character must be escaped at byte 2"},
      {"\"abc", "the string does not end at byte 4"},
      {"{}\0{"sv, "unexpected text after the value at byte 2"},
      {"nul", "expected a value at byte 0"},
  };
  for (const auto& c : cases) CHECK(parse(c.text).error() == c.error);
  CHECK(parse_first("{} and more").value.text() == "{}");
}

TEST_CASE("no prefix of a document is a document") {
  const std::string_view text =
      R"({"a":[1.5e3,"x\u00e9\\",true,{"b":null}],"c":"0123456789abcdefg"})";
  for (std::size_t size = 0; size < text.size(); ++size) {
    const std::vector<char> exact(text.begin(),
                                  text.begin() + size);  // so that ASan sees overreads
    CHECK_FALSE(parse({exact.data(), exact.size()}));
  }
}

TEST_CASE("nesting is limited, not the stack") {
  CHECK(parse(std::string(kMaxDepth, '[') + std::string(kMaxDepth, ']')));
  CHECK(parse(std::string(4'000'000, '[')).error() == "nested too deeply at byte 10000");
}

TEST_CASE("members and elements are found without a tree") {
  const Value root = parse(R"({"a":1, "A":"x\"}", "\u0061":[ 2 ,{"b":[]},"]" ], "n":null})").value;
  std::vector<std::string_view> elements;
  for (const Value& element : root.find("a")->elements()) elements.push_back(element.text());
  CHECK(elements == std::vector{"2"sv, R"({"b":[]})"sv, R"("]")"sv});
  CHECK(root.find("A")->string() == "x\"}");
  CHECK(root.field("A").is(Type::kArray));
  CHECK(root.find("n")->is(Type::kNull));
  CHECK_FALSE(root.find("z"));
  CHECK_FALSE(root.find("A")->find("a"));
}

TEST_CASE("scalars convert, or say that they cannot") {
  CHECK(parse(R"("\u00e9\ud83d\ude00\ud800\n\/")").value.string() == "é😀\ufffd\n/");
  CHECK(parse("-9223372036854775808").value.integer() == INT64_MIN);
  CHECK_FALSE(parse("9223372036854775808").value.integer());
  CHECK_FALSE(parse("1.0").value.integer());
  CHECK(parse("1.5e1").value.number() == 15);
  CHECK(std::isinf(*parse("1e999").value.number()));
  CHECK_FALSE(parse(R"("1")").value.number());
}

TEST_CASE("any character survives being written at any offset") {
  for (const char32_t code : {U'\0', U'\x1f', U'"', U'\\', U'<', U'\x7f', U'é', U'€', U'😀'}) {
    for (std::size_t offset = 0; offset < 40; ++offset) {
      std::string text(offset, 'x');
      append_utf8(text, code);
      text += std::string(20, 'y');
      std::string written;
      append_string(written, text);
      CHECK(parse(written).value.string() == text);
    }
  }
}

TEST_CASE("a container ends in the right place, however its escapes fall across blocks") {
  for (std::size_t shift = 0; shift < 40; ++shift) {
    for (const std::string_view tricky :
         {R"(\"]})", R"(\\)", R"(\\\"[{)", R"(}\\\\)", R"(\\\\\")"}) {
      const std::string inner =
          R"({"k":[")" + std::string(shift, 'x') + std::string(tricky) + R"(",{},[1]]})";
      std::string text = R"({ "a" : )";
      text.append(inner).append(R"( ,"b":)").append(inner).append("}");
      std::vector<Member> listed;
      const Parsed parsed = parse(text, listed);
      REQUIRE(listed.size() == 2);
      for (const Member& member : listed) {
        CHECK(member.value.text() == inner);
        CHECK(parsed.value.find(member.name.string())->text() == inner);
      }
    }
  }
}

TEST_CASE("the writer places commas and replaces what is not UTF-8") {
  std::string text;
  Writer writer(text);
  writer.begin_object().member("a", "<\xff").name("b").begin_array().integer(-1).boolean(true);
  writer.begin_object().end_object().end_array().member_unless_empty("c", "").end_object();
  CHECK(text == R"({"a":"\u003c\ufffd","b":[-1,true,{}]})");
}

TEST_CASE("only proper UTF-8 passes") {
  CHECK(is_utf8("plain, é, € and 😀\0"sv));
  for (const std::string_view bad : {"\x80", "\xc0\xaf", "\xe2\x82", "\xed\xa0\x80",
                                     "\xf4\x90\x80\x80", "\xf8\x88\x80\x80\x80"}) {
    CHECK_FALSE(is_utf8(std::string(33, 'a') + std::string(bad)));
  }
  CHECK(to_utf8("a\xffé") == "a\ufffdé");
}

}  // namespace
}  // namespace pillion::json
