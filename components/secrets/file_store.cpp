#include "components/secrets/file_store.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "cloudevents/json.h"
#include "components/base/text.h"

namespace pillion::secrets {
namespace {

constexpr std::size_t kMaxDepth = 64;

std::optional<std::string> text_of(json::Value value) {
  if (value.is(json::Type::kString)) return value.string();
  if (value.is(json::Type::kNumber) || value.is(json::Type::kBoolean)) {
    return std::string(value.text());
  }
  return std::nullopt;
}

class FileStore final : public Store {
 public:
  explicit FileStore(SecretsFile file)
      : file_(std::move(file)), parsed_(json::parse(file_.json, kMaxDepth)) {}

  [[nodiscard]] Status check() const {
    if (parsed_.value.is(json::Type::kObject)) return {};
    if (parsed_) return Error::invalid(file_.path + " must hold one JSON object");
    const std::string_view before = std::string_view(file_.json).substr(0, parsed_.offset);
    return Error::invalid(fmt::format("{}:{}: invalid JSON: {}", file_.path,
                                      std::ranges::count(before, '\n') + 1, parsed_.problem));
  }

  [[nodiscard]] Result<std::string> get(std::string_view name,
                                        std::string_view key) const override {
    const json::Value top = parsed_.value.find(name).value_or(json::Value());
    if (file_.multi_valued && top.is(json::Type::kObject)) {
      if (std::optional<std::string> value = find(top, key)) return std::move(*value);
      return no_such_key(name, key);
    }
    std::optional<std::string> value =
        file_.multi_valued ? text_of(top) : find(parsed_.value, name);
    if (value && key == name) return std::move(*value);
    if (value) return no_such_key(name, key);
    if (top.is(json::Type::kObject)) {
      return Error::invalid(fmt::format(
          R"("{0}" is an object in {1}: name the secret "{0}{2}KEY", or set multiValued)", name,
          file_.path, file_.separator));
    }
    std::vector<std::string> names;
    for (const json::Member& member : parsed_.value.members()) {
      if (!member.name.equals(name)) names.push_back(member.name.string());
    }
    const std::vector<std::string_view> known(names.begin(), names.end());
    return Error::invalid(
        fmt::format("secret \"{}\" is not in {}{}", name, file_.path, did_you_mean(name, known)));
  }

 private:
  // Walks the document, since a table of joined names can be far larger than the file. A member's
  // own name may hold the separator, so `path` is not split beforehand.
  [[nodiscard]] std::optional<std::string> find(json::Value parent, std::string_view path) const {
    std::optional<std::string> last;
    const auto visit = [&](const std::string& name, json::Value child) {
      const std::string prefix = name + file_.separator;
      std::optional<std::string> found;
      if (path == name) found = text_of(child);
      if (path.starts_with(prefix)) found = find(child, path.substr(prefix.size()));
      if (found) last = std::move(found);
    };
    for (const json::Member& member : parent.members()) visit(member.name.string(), member.value);
    std::size_t index = 0;
    for (const json::Value element : parent.elements()) visit(std::to_string(index++), element);
    return last;
  }

  SecretsFile file_;
  json::Parsed parsed_;  // a view of `file_`
};

}  // namespace

Result<std::unique_ptr<Store>> open_file_store(SecretsFile file) {
  auto store = std::make_unique<FileStore>(std::move(file));
  if (const Status status = store->check(); !status) return status.error();
  return std::unique_ptr<Store>(std::move(store));
}

}  // namespace pillion::secrets
