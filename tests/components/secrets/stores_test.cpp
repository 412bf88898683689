#include <doctest/doctest.h>

#include <array>

#include "components/secrets/env_store.h"
#include "components/secrets/file_store.h"

namespace pillion::secrets {
namespace {

struct Lookup {
  std::string_view name;
  std::string_view key;
  std::string want;  // the value, or "error: " and the message
};

void check(const Store& store, std::initializer_list<Lookup> lookups) {
  for (const Lookup& lookup : lookups) {
    const Result<std::string> got = store.get(lookup.name, lookup.key);
    CHECK((got ? *got : "error: " + got.error().message) == lookup.want);
  }
}

constexpr const char* kJson = R"({"top": "a\nb", "empty": "", "none": null, "a:b": "joined",
  "db": {"pin": 12345678901234567890.10, "tls": true, "hosts": ["x", {"name": "y"}]}})";

TEST_CASE("a file's nested names are joined by the separator") {
  const auto store = open_file_store({"s.json", kJson});
  REQUIRE(store);
  check(**store,
        {
            {"top", "top", "a\nb"},
            {"empty", "empty", ""},
            {"a:b", "a:b", "joined"},
            {"db:pin", "db:pin", "12345678901234567890.10"},
            {"db:tls", "db:tls", "true"},
            {"db:hosts:0", "db:hosts:0", "x"},
            {"db:hosts:1:name", "db:hosts:1:name", "y"},
            {"none", "none", R"(error: secret "none" is not in s.json)"},
            {"TOP", "TOP", R"x(error: secret "TOP" is not in s.json (did you mean "top"?))x"},
            {"db:hosts:2", "db:hosts:2", R"(error: secret "db:hosts:2" is not in s.json)"},
            {"top", "other", R"(error: secret "top" has no key "other")"},
            {"db", "pin",
             R"(error: "db" is an object in s.json: name the secret "db:KEY", or set multiValued)"},
        });
}

TEST_CASE("in a multi-valued file each top-level object is one secret") {
  const auto store = open_file_store({"s.json", kJson, ".", true});
  REQUIRE(store);
  check(**store, {
                     {"top", "top", "a\nb"},
                     {"db", "tls", "true"},
                     {"db", "hosts.1.name", "y"},
                     {"db", "user", R"(error: secret "db" has no key "user")"},
                     {"db.tls", "db.tls", R"(error: secret "db.tls" is not in s.json)"},
                 });
}

TEST_CASE("a broken file is refused by line, without quoting it") {
  const auto cases = std::to_array<std::pair<std::string, std::string>>({
      {"{\"a\": 1,\n\"b\": sesame}", "s.json:2: invalid JSON"},
      {"", "s.json:1: invalid JSON"},
      {std::string(100'000, '['), "s.json:1: invalid JSON"},
      {R"(["sesame"])", "s.json must hold one JSON object"},
  });
  for (const auto& [json, want] : cases) {
    const auto store = open_file_store({"s.json", json});
    REQUIRE_FALSE(store);
    CHECK(store.error().message.substr(0, want.size()) == want);
    CHECK(store.error().message.find("sesame") == std::string::npos);
  }
}

TEST_CASE("variables are read behind a prefix, except the sidecar's own") {
  const Metadata variables{
      {"MY_PIN", "1"}, {"MY_EMPTY", ""}, {"DAPR_API_TOKEN", "t"}, {"APP_API_TOKEN", "t"}};
  check(EnvStore(variables, "MY_"),
        {
            {"PIN", "PIN", "1"},
            {"EMPTY", "EMPTY", ""},
            {"PIN", "other", R"(error: secret "PIN" has no key "other")"},
            {"GONE", "GONE", "error: the variable MY_GONE is not set"},
        });
  CHECK_FALSE(EnvStore(variables, "DAPR").get("_API_TOKEN", "_API_TOKEN"));
  CHECK_FALSE(read_variable(variables, "APP_API_TOKEN"));
}

}  // namespace
}  // namespace pillion::secrets
