#include <fmt/core.h>
#include <sys/stat.h>

#include "sidecar/config/text_file.h"
#include "sidecar/config/yaml_parser.h"
#include "tests/sidecar/config/checks.h"
#include "tests/support/scratch.h"

namespace pillion::config {
namespace {

using namespace std::string_literals;

std::string value_of_v(const std::string& yaml) {
  const std::vector<Node> documents = value_of(parse_yaml(yaml, "f.yaml"));
  REQUIRE(documents.size() == 1);
  const Node* v = documents.front().find("v");
  REQUIRE(v != nullptr);
  return v->value();
}

std::string utf16(std::u16string_view text, bool big_endian) {
  std::string bytes;
  for (const char16_t unit : text) {
    bytes += static_cast<char>(big_endian ? unit >> 8 : unit);
    bytes += static_cast<char>(big_endian ? unit : unit >> 8);
  }
  return bytes;
}

TEST_CASE("values follow YAML 1.1, and lose no digit") {
  for (const Case& c : Cases{
           {"yes", "true"},
           {"Off", "false"},
           {"'yes'", "yes"},
           {"!!str 1.0", "1.0"},
           {"!!binary |\n  aGVs\n  bG8=", "hello"},
           {"~", ""},
           {"1.0", "1"},
           {"-.50", "-0.5"},
           {"+1_000", "1000"},
           {"0x1F", "31"},
           {"1e3", "1000"},
           {"007", "007"},
           {"12e345", "12e345"},
           {"1.2.3", "1.2.3"},
           {"1:30", "1:30"},
           {".", "."},
           {"123456789012345678901234567890", "123456789012345678901234567890"},
           {"0.12345678901234567890123", "0.12345678901234567890123"},
           {"0xFFFFFFFFFFFFFFFFF", "0xFFFFFFFFFFFFFFFFF"},
           {"|\n  a\n  b\n", "a\nb\n"},
           {R"({a: [1.0, on, null, "q\"", 007], y: {}})",
            R"({"a":[1,true,null,"q\"","007"],"y":{}})"},
           {"{a: 1, a: 2}", R"({"a":2})"},
       }) {
    CHECK(value_of_v("v: " + c.input) == c.want);
  }
}

TEST_CASE("own keys beat merged ones, and an earlier source a later one") {
  CHECK(value_of_v("a: &a {p: 1, q: 1}\nb: &b {q: 2, r: 2}\nv: {p: 0, <<: [*a, *b], s: *a}") ==
        R"({"r":2,"q":1,"p":0,"s":{"p":1,"q":1}})");
}

TEST_CASE("any line of dashes separates documents, and lines count through them") {
  const auto documents =
      value_of(parse_yaml("---\na: 1\n-------\n# none\n--- # next\nb:\n  c: 2\n---", "f"));
  REQUIRE(documents.size() == 2);
  CHECK(documents[1].find("B")->find("c")->origin == "f:7");
}

TEST_CASE("broken YAML is refused by line") {
  std::string bomb = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n";
  std::string tower = "a0: &a0 []\n";
  for (int i = 1; i < 100; ++i) {
    bomb += fmt::format("a{0}: &a{0} [*a{1}, *a{1}, *a{1}, *a{1}, *a{1}]\n", i, i - 1);
    tower += fmt::format("a{0}: &a{0} [*a{1}]\n", i, i - 1);
  }
  for (const Case& c : Cases{
           {"a: 1\nb: sesame: 2\n", "f:2: invalid YAML: mapping values"},
           {"a: 1\nb: \"sesame\nc: 3\n", "that starts on line 2"},
           {"a:\n\tb: sesame\n", "indent with spaces, not tabs"},
           {"a:\n\u00A0\u00A0b:\u00A0sesame\nc: 1\n", "replace the no-break spaces"},
           {"a: \u201Copen: sesame\u201D\n", "replace the curly quotes"},
           {R"(a: "C:\sesame")", "has backslashes in single quotes"},
           {"a: 1\nb: *sesame\n", "f:2: invalid YAML: this alias has no anchor"},
           {"a: &a [*a]\n", "this alias has no anchor"},
           {"a: {{sesame}}\n", "a key must be text"},
           {"<<: sesame\n", "<< must be followed by a map"},
           {"a: 1\nb: \x1b\n", "f:2: invalid YAML: control characters"},
           {",", "f:1: invalid YAML"},
           {std::string(1'000'000, '['), "nested more than 64 levels"},
           {tower, "nested more than 64 levels"},
           {bomb, "too many values"},
       }) {
    check_fails(parse_yaml(c.input, "f"), c.want);
  }
}

TEST_CASE("every common encoding reads as clean UTF-8") {
  test::Folder folder;
  const std::string want = "a: é😀\nb: 1\n";
  for (const std::string& bytes :
       {want, "a: é😀\rb: 1\r"s,
        "\xEF\xBB\xBF"
        "a: é😀\r\n\xEF\xBB\xBF"
        "b: 1\r\n"s,
        utf16(u"\uFEFFa: é😀\r\nb: 1\r\n", false), utf16(u"\uFEFFa: é😀\nb: 1\n", true),
        utf16(u"a: é😀\nb: 1\n", false), utf16(u"a: é😀\nb: 1\n", true)}) {
    CHECK(value_of(read_text_file(folder.write("f", bytes))) == want);
  }
}

TEST_CASE("what is no text file is refused") {
  test::Folder folder;
  for (const Case& c : Cases{
           {"a: 1\nb: caf\xE9\n", "f:2: this is not UTF-8"},
           {"a: 1\n\0"s, "f:2: this is not UTF-8"},
           {utf16(u"\uFEFFa\nb", false) + "x", "f:2: this is not UTF-8"},
           {"\xFE\xFF\xD8\x3D\0a"s, "f:1: this is not UTF-8"},
           {std::string(kMaxFileSize + 1, '#'), "larger than 4 MiB"},
       }) {
    check_fails(read_text_file(folder.write("f", c.input)), c.want);
  }
  const std::string pipe = folder.path() / "pipe";
  check_fails(read_text_file(pipe), "No such file");
  REQUIRE(mkfifo(pipe.c_str(), 0600) == 0);
  check_fails(read_text_file(pipe), "not a regular file");
}

}  // namespace
}  // namespace pillion::config
