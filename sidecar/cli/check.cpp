#include "sidecar/check/check.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "cloudevents/json_writer.h"
#include "components/base/text.h"
#include "sidecar/cli/commands.h"
#include "sidecar/cli/terminal.h"

namespace pillion::cli {
namespace {

using check::Finding;
using check::Resource;
using Checked = std::span<const Resource>;

// In the order of their enumerations.
constexpr auto kFindingNames = std::to_array<std::string_view>(
    {"refused", "loss", "exposure", "warning", "ignored", "unchecked"});
constexpr auto kVerdictNames = std::to_array<std::string_view>({"works", "ignored", "refused"});

std::string_view label_of(const Finding& finding) {
  return kFindingNames.at(static_cast<std::size_t>(finding.kind));
}

std::string_view label_of(const Resource& resource) {
  return kVerdictNames.at(static_cast<std::size_t>(resource.verdict()));
}

std::ptrdiff_t count_with(Checked resources, Finding::Kind kind) {
  return std::ranges::count_if(resources, [&](const Resource& each) { return each.has(kind); });
}

std::string heading_of(const Resource& resource) {
  if (resource.line == 0) return fmt::format("{}: {}", resource.file, label_of(resource));
  std::string title = resource.kind.empty() ? "document" : resource.kind;
  if (!resource.name.empty()) title += ' ' + resource.name;
  if (!resource.type.empty()) title += fmt::format(" ({})", resource.type);
  return fmt::format("{}:{}: {}: {}", resource.file, resource.line, title, label_of(resource));
}

std::string checked_as_text(Checked resources) {
  std::string text;
  for (const Resource& resource : resources) {
    text += printable(heading_of(resource)) + '\n';
    for (const Finding& finding : resource.findings) {
      std::string place = finding.line == 0 ? "" : fmt::format("line {}: ", finding.line);
      if (!finding.apps.empty() && finding.apps != resource.apps) {
        place += fmt::format("for {}: ", fmt::join(finding.apps, ", "));
      }
      text += fmt::format("  {:<9}  {}\n", label_of(finding), printable(place + finding.message));
    }
  }
  const auto count = [&](Resource::Verdict verdict) {
    return std::ranges::count(resources, verdict, &Resource::verdict);
  };
  return text + fmt::format("\n{} working, {} ignored, {} refused; {} can lose messages\n",
                            count(Resource::Verdict::kWorks), count(Resource::Verdict::kIgnored),
                            count(Resource::Verdict::kRefused),
                            count_with(resources, Finding::Kind::kLoss));
}

std::string checked_as_json(Checked resources, bool passed) {
  std::string text;
  json::Writer out(text);
  const auto write_shared = [&](const auto& item) {
    out.name("line").integer(static_cast<std::int64_t>(item.line)).name("apps").begin_array();
    for (const std::string& app : item.apps) out.string(app);
    out.end_array();
  };
  out.begin_object().name("ok").boolean(passed).name("resources").begin_array();
  for (const Resource& resource : resources) {
    out.begin_object().member("kind", resource.kind).member("name", resource.name);
    out.member_unless_empty("type", resource.type).member("file", resource.file);
    write_shared(resource);
    out.member("verdict", label_of(resource)).name("findings").begin_array();
    for (const Finding& finding : resource.findings) {
      out.begin_object().member("kind", label_of(finding)).member_unless_empty("key", finding.key);
      write_shared(finding);
      out.member("message", finding.message).end_object();
    }
    out.end_array().end_object();
  }
  out.end_array().end_object();
  return text;
}

Task<Outcome> run_check(const Call& call) {
  const std::string ids = call.value("--app-id");
  std::set<std::string> apps;
  for (const std::string_view id : split_list(ids)) apps.emplace(id);
  const auto resources = check::examine(call.operands, std::move(apps), call.environment);
  if (!resources) co_return Outcome{kMisused, resources.error().message};
  if (resources->empty()) {
    co_return Outcome{kMisused,
                      "there is no resource to check; in a folder, only the .yaml and "
                      ".yml files are read, and none in a folder below it"};
  }

  const auto any = [&](Finding::Kind kind) { return count_with(*resources, kind) > 0; };
  const bool risky = any(Finding::Kind::kLoss) || any(Finding::Kind::kExposure);
  const bool passed = !any(Finding::Kind::kRefused) && !(risky && call.is_on("--strict"));
  if (call.is_on("--json")) {
    print_json(checked_as_json(*resources, passed));
  } else {
    print(checked_as_text(*resources));
  }
  co_return Outcome{passed ? 0 : kFailed};
}

constexpr std::array kCheckOptions{
    Option{"--app-id", "ID", "Check for these apps, with commas between [all that scopes name]",
           'a'},
    Option{"--strict", "", "Also fail if a setting can lose messages or is not secure"},
    kJsonOption,
};

}  // namespace

const Command kCheck{
    .name = "check",
    .operands = "PATH...",
    .summary = "Say what works, what is ignored and what can lose messages",
    .details =
        "Reads Component, Subscription, Resiliency and Configuration resources from files and "
        "folders, as a sidecar would. It starts nothing, connects to nothing and creates nothing.\n"
        "A secret or variable that is not at hand is reported as unchecked, and the rest of its "
        "component is still checked. No secret is printed.\n"
        "It exits with 1 if anything is refused, and with 2 if there is nothing to check.",
    .options = kCheckOptions,
    .examples =
        "pillion check resources config.yaml\n"
        "pillion check --app-id orders --strict --json resources",
    .run = run_check};

}  // namespace pillion::cli
