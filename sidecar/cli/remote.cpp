#include "sidecar/cli/remote.h"

#include <fmt/core.h>

#include <algorithm>

#include "components/async/loop.h"
#include "components/base/text.h"
#include "sidecar/cli/terminal.h"
#include "sidecar/config/flags.h"
#include "sidecar/net/url.h"

namespace pillion::cli {
namespace {

constexpr Duration kAnswerPatience = 2min;
constexpr std::size_t kLargestAnswer = std::size_t{1} << 30U;

Attempt<net::Url> parse_address(std::string_view source, const std::string& text) {
  if (text.starts_with('/') || text.starts_with("./")) return net::Url{.address = {.path = text}};
  const std::string scheme = text.find("://") == std::string::npos ? "http://" : "";
  Result<net::Url> url = net::Url::parse(scheme + (parse_integer(text) ? "localhost:" : "") + text);
  if (!url) return Outcome{kMisused, fmt::format("{}: {}", source, url.error().message)};
  return std::move(*url);
}

// Of an app's replicas, the oldest.
Attempt<net::Url> look_up(const Call& call) {
  const Attempt<std::vector<invoke::Listing>> sidecars = local_sidecars(call);
  if (!sidecars) return sidecars.error();
  const std::string wanted = call.value("--app-id");
  std::vector<std::string> apps;
  for (const invoke::Listing& one : *sidecars) {
    const std::string name = app_name(one, call.environment);
    if (wanted == name || wanted == name + '.' + call.environment.namespace_name) {
      return net::Url{.address = one.address};
    }
    if (apps.empty() || apps.back() != name) apps.push_back(name);
  }
  if (apps.empty()) {
    return Outcome{kNoSidecar,
                   "no sidecar is running here; if it has a data folder of its own, or none, pass "
                   "--data-dir or --address"};
  }
  if (call.has("--app-id")) {
    return Outcome{kNoSidecar, fmt::format("no sidecar here has the app id \"{}\"; running: {}",
                                           wanted, joined(apps))};
  }
  if (apps.size() > 1) return Outcome{kMisused, "choose with --app-id among " + joined(apps)};
  return net::Url{.address = sidecars->front().address};
}

Attempt<net::Url> locate(const Call& call) {
  if (call.has("--address")) {
    if (call.has("--app-id")) return Outcome{kMisused, "pass --app-id or --address, not both"};
    return parse_address("--address", call.value("--address"));
  }
  if (call.has("--app-id") || call.has("--data-dir")) return look_up(call);
  for (const std::string_view variable : {"DAPR_HTTP_ENDPOINT", "DAPR_HTTP_PORT"}) {
    const std::string text = call.environment.get(variable);
    if (!text.empty()) return parse_address(variable, text);
  }
  return look_up(call);
}

}  // namespace

Attempt<std::vector<invoke::Listing>> local_sidecars(const Call& call) {
  // A sidecar's own flags know the default.
  const std::vector<std::string> words{"--app-id=any", "--data-dir=" + call.value("--data-dir")};
  const Result<config::Flags, config::Exit> flags = config::parse_flags(words, call.environment);
  if (!flags) return Outcome{kMisused, std::string(trim(flags.error().text))};
  const Result<std::string> folder = flags->data_folder();
  if (!folder) return Outcome{kMisused, folder.error().message};
  return invoke::Directory(*folder).list();
}

std::string app_name(const invoke::Listing& listing, const config::Environment& environment) {
  const std::size_t dot = listing.app.find('.');
  const std::string name_space = listing.app.substr(0, dot);
  const std::string id = listing.app.substr(dot + 1);
  return name_space == environment.namespace_name ? id : id + '.' + name_space;
}

Task<std::optional<int>> probe(Address address, std::string_view route) {
  const auto client = net::make_http1_client({.address = std::move(address)});
  const net::RequestView request{.target = route};
  const net::HttpResult answer = co_await client->send(request, deadline_in(5s));
  if (!answer) co_return std::nullopt;
  co_return answer->status;
}

Attempt<Remote> Remote::choose(const Call& call) {
  const Attempt<net::Url> url = locate(call);
  if (!url) return url.error();
  net::ClientOptions options{.address = url->address, .max_response = kLargestAnswer};
  if (url->tls) {
    Result<TlsContext> tls = TlsContext::make({});
    if (!tls) return Outcome{kFailed, tls.error().message};
    options.tls = std::move(*tls);
  }
  Remote remote;
  remote.client_ = net::make_http1_client(std::move(options));
  remote.address_ = url->address.text();
  remote.prefix_ = url->path.substr(0, url->path.find_last_not_of('/') + 1);
  const std::string& token = call.environment.api_token;
  if (!token.empty() && !remote.headers_.add("dapr-api-token", token)) {
    return Outcome{kMisused, "DAPR_API_TOKEN has a control character, or space at an end"};
  }
  return remote;
}

Task<Attempt<net::Response>> Remote::send(std::string_view method, std::string_view target,
                                          std::string_view body, std::string_view content_type) {
  net::Headers headers = headers_;
  if (!content_type.empty()) headers.add("Content-Type", content_type);
  const std::string whole_target = prefix_ + std::string(target);
  const net::RequestView request{method, whole_target, &headers, body};
  net::HttpResult answer = co_await client_->send(request, deadline_in(kAnswerPatience));
  status_ = answer ? answer->status : 0;
  if (!answer)
    co_return Outcome{kNoSidecar, "no answer from the sidecar: " + answer.error().message};
  if (answer->status / 100 != 2) co_return refusal(*answer);
  co_return std::move(*answer);
}

Task<Attempt<json::Value>> Remote::ask(std::string_view method, std::string_view target,
                                       json::Type type, std::string_view body) {
  Attempt<net::Response> response = co_await send(method, target, body);
  if (!response) co_return response.error();
  answer_ = std::move(response->body);
  const json::Value value = json::parse(answer_).value;
  if (!value.is(type)) co_return Outcome{kFailed, address_ + " does not answer as pillion does"};
  co_return value;
}

Task<Attempt<std::string>> Remote::pubsub(const Call& call) {
  if (!call.value("--pubsub").empty()) co_return call.value("--pubsub");
  const Attempt<json::Value> about = co_await ask("GET", "/v1.0/metadata", json::Type::kObject);
  if (!about && about.error().code != kFailed) co_return about.error();
  if (!about) co_return Outcome{kFailed, "pass --pubsub, because " + about.error().message};
  std::vector<std::string> names;
  for (const json::Value& component : about->field("components").elements()) {
    if (!component.field("type").string().starts_with("pubsub.")) continue;
    names.push_back(component.field("name").string());
  }
  if (names.size() > 1) co_return Outcome{kMisused, "choose with --pubsub among " + joined(names)};
  // The embedded broker is not listed before its first use.
  if (names.empty()) names.emplace_back("pubsub");
  co_return names.front();
}

Outcome Remote::refusal(const net::Response& response) const {
  if (response.status == 401) {
    return {kDenied, headers_.empty() ? "the sidecar wants a token: set DAPR_API_TOKEN"
                                      : "the sidecar has another token than DAPR_API_TOKEN"};
  }
  const json::Value error = json::parse(response.body).value;
  const json::Value code = error.field("errorCode");
  std::string message = error.field("message").string();
  if (message.empty()) {
    message = fmt::format("{} answers {} {}", address_, response.status,
                          net::reason_phrase(response.status));
  }
  if (code.equals("ERR_DIRECT_INVOKE")) {
    message += " (it is not pillion, or its Configuration does not allow this API)";
  }
  return {code.equals("ERR_PILLION_NOT_FOUND") ? kNotFound : kFailed, message};
}

std::string payload_text(json::Value event) {
  const json::Value encoded = event.field("data_base64");
  if (encoded.is(json::Type::kString)) return "base64:" + printable(encoded.string());
  return json_text(event.field("data").text(), {.readable = true});
}

}  // namespace pillion::cli
