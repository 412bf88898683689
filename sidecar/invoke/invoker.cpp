#include "sidecar/invoke/invoker.h"

#include "components/base/log.h"
#include "sidecar/net/url.h"
#include "sidecar/state/name.h"

namespace pillion::invoke {
namespace {

using Kind = Failure::Kind;

// Marks a call that another sidecar has passed on. It goes to our app or nowhere.
constexpr std::string_view kRelayed = "pillion-relayed";
constexpr Duration kPatience = 5min;
constexpr std::size_t kMostClients = 256;

void replace_all(std::string& text, std::string_view placeholder, std::string_view value) {
  for (std::size_t at = 0; (at = text.find(placeholder, at)) != std::string::npos;
       at += value.size()) {
    text.replace(at, placeholder.size(), value);
  }
}

void set(net::Headers& headers, std::string_view name, std::string_view value) {
  headers.remove(name);
  if (!value.empty()) headers.add(name, value);
}

std::string target_of(std::string_view prefix, const Invocation& call) {
  return fmt::format("{}/{}{}{}", prefix, call.method, call.query.empty() ? "" : "?", call.query);
}

Answer answer_of(net::HttpResult result, std::string_view app) {
  if (result) return std::move(*result);
  return Failure{Kind::kUnreachable,
                 fmt::format("failed to invoke {}: {}", app, result.error().message)};
}

}  // namespace

Invoker::Invoker(const config::Flags& flags, const config::Environment& environment,
                 const config::Configuration& configuration, delivery::Subscriptions& subscriptions)
    : flags_(flags),
      environment_(environment),
      configuration_(configuration),
      subscriptions_(subscriptions) {
  if (!flags.data_dir.empty()) directory_.emplace(flags.data_dir);
}

void Invoker::serve(std::shared_ptr<app::App> app, Address address) {
  app_ = std::move(app);
  const Callee self{flags_.app_id, environment_.namespace_name};
  if (!directory_ || !state::is_plain_name(self.id) || !state::is_plain_name(self.name_space))
    return;
  if (address.host.empty() || address.host == "0.0.0.0" || address.host == "::")
    address.host = "localhost";
  const Status announced =
      directory_->announce({.app = self.file_name(),
                            .address = address,
                            .grpc_port = address.path.empty() ? flags_.grpc_port : std::uint16_t{0},
                            .app_port = flags_.app_port.value_or(0)});
  // No fault in a pod, whose root is read-only and which has no neighbours.
  if (!announced)
    log::debug("other sidecars here cannot find this one: {}", announced.error().message);
}

void Invoker::withdraw() {
  if (directory_) directory_->withdraw();
}

Task<Answer> Invoker::invoke(Invocation call) {
  const std::size_t dot = call.app.find('.');
  const Callee callee{std::string(call.app.substr(0, dot)),
                      dot == std::string_view::npos ? environment_.namespace_name
                                                    : std::string(call.app.substr(dot + 1))};
  if (!state::is_plain_name(callee.id) || !state::is_plain_name(callee.name_space)) {
    co_return Failure{Kind::kBadRequest, "name the callee by its app id; pillion calls no URL"};
  }
  const bool ours = callee.id == flags_.app_id && callee.name_space == environment_.namespace_name;
  const bool relayed = call.headers.find(kRelayed).has_value();
  for (const char* name : {kRelayed.data(), "dapr-app-id", "dapr-api-token"})
    call.headers.remove(name);
  if (relayed) {
    if (ours) co_return co_await call_app(call, true);
    co_return Failure{
        Kind::kUnreachable,
        fmt::format("the address of {} leads to the sidecar of {}", call.app, flags_.app_id)};
  }

  if (std::optional<Failure> refused = check_grants(call, callee)) co_return std::move(*refused);
  set(call.headers, "dapr-caller-app-id", flags_.app_id);
  set(call.headers, "dapr-caller-namespace", environment_.namespace_name);
  set(call.headers, "dapr-callee-app-id", callee.id);
  if (ours) co_return co_await call_app(call, false);
  co_return co_await relay(call, callee);
}

std::optional<Failure> Invoker::check_grants(const Invocation& call, const Callee& callee) {
  const std::optional<delivery::Grants>& grants = subscriptions_.grants();
  if (!grants) return std::nullopt;
  const std::string method = net::percent_decode(call.method).value_or("");
  const bool local = callee.name_space == environment_.namespace_name;
  Failure failure{
      Kind::kForbidden,
      fmt::format("no subscription's pillion.canInvoke lists {}/{:.200}", call.app, method)};
  for (const delivery::Grant& grant : *grants) {
    const bool named =
        grant.app == callee.id + '.' + callee.name_space || (local && grant.app == callee.id);
    if (!named || grant.method != method) continue;
    if (!grant.schema) return std::nullopt;
    const json::Parsed body = json::parse(call.body);
    const Status valid = body ? grant.schema->validate(body.value) : Error::invalid(body.error());
    if (valid) return std::nullopt;
    failure = {Kind::kBadRequest, fmt::format("the payload breaks the schema of {}/{}: {}",
                                              call.app, method, valid.error().message)};
  }
  return failure;
}

Task<Answer> Invoker::call_app(Invocation& call, bool relayed) {
  if (!app_) co_return Failure{Kind::kUnreachable, flags_.app_id + " has no --app-port"};
  if (relayed && configuration_.has_access_control) {
    co_return Failure{Kind::kForbidden,
                      fmt::format("the Configuration of {} has accessControl, which "
                                  "pillion cannot enforce",
                                  flags_.app_id)};
  }
  // A handler that calls its own app holds a slot already.
  Semaphore::Permit slot;
  if (relayed) slot = co_await app_->call_slots().acquire();
  set(call.headers, "dapr-api-token", environment_.app_token);
  const std::string target = target_of("", call);
  const net::RequestView request{call.verb, target, &call.headers, call.body};
  net::HttpResult result = co_await app_->invoke(request, deadline_in(kPatience));
  co_return answer_of(std::move(result), call.app);
}

Task<Answer> Invoker::relay(Invocation& call, const Callee& callee) {
  const Result<std::shared_ptr<net::HttpClient>> client = client_for(callee);
  if (!client) {
    co_return Failure{Kind::kUnreachable,
                      fmt::format("failed to invoke {}: {}", call.app, client.error().message)};
  }
  set(call.headers, kRelayed, "1");
  set(call.headers, "dapr-api-token", environment_.api_token);
  const std::string target =
      target_of(fmt::format("/v1.0/invoke/{}.{}/method", callee.id, callee.name_space), call);
  const net::RequestView request{call.verb, target, &call.headers, call.body};
  net::HttpResult result = co_await (*client)->send(request, deadline_in(kPatience));
  co_return answer_of(std::move(result), call.app);
}

Result<std::shared_ptr<net::HttpClient>> Invoker::client_for(const Callee& callee) {
  net::Url url;
  if (const auto neighbour = directory_ ? directory_->find(callee.file_name()) : std::nullopt) {
    url.address = *neighbour;
  } else if (flags_.invoke_address.empty()) {
    return Error::unavailable(
        "no sidecar with this --data-dir serves it, and --invoke-address is not set");
  } else {
    std::string text = flags_.invoke_address;
    replace_all(text, "{appID}", callee.id);
    replace_all(text, "{namespace}", callee.name_space);
    Result<net::Url> parsed = net::Url::parse(text);
    if (!parsed) return parsed.error().in("--invoke-address");
    url = std::move(*parsed);
  }

  if (clients_.size() >= kMostClients) clients_.clear();  // calls in flight keep theirs
  std::shared_ptr<net::HttpClient>& client = clients_[url.address.text()];
  if (client) return client;
  net::ClientOptions options{.address = url.address, .max_response = flags_.max_body_size};
  if (url.tls) {
    Result<TlsContext> tls = TlsContext::make({});
    if (!tls) return tls.error();
    options.tls = std::move(*tls);
  }
  client = net::make_http1_client(std::move(options));
  return client;
}

}  // namespace pillion::invoke
