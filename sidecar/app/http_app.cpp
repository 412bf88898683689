#include "sidecar/app/http_app.h"

#include "cloudevents/content_type.h"
#include "components/base/log.h"
#include "sidecar/app/call_headers.h"
#include "sidecar/app/http_event.h"
#include "sidecar/net/url.h"

namespace pillion::app {
namespace {

class HttpApp final : public App {
 public:
  HttpApp(Context context, std::unique_ptr<net::HttpClient> client)
      : App(context), client_(std::move(client)) {}

  Task<Status> reach() override { return client_->reach(); }

  Task<Status> probe(const config::AppHealthCheck& check) override {
    const std::string target = net::escape_target(check.path);
    const net::RequestView request{.target = target};
    const net::HttpResult answer = co_await send(request, deadline_in(check.timeout), true);
    if (!answer) co_return Error::unavailable(answer.error().message);
    if (answer->status / 100 == 2) co_return Status{};
    co_return Error::unavailable(fmt::format("{} answered {}", check.path, answer->status));
  }

  Task<> greet() override { [[maybe_unused]] const auto unused = co_await ask("/dapr/config"); }

  Task<Discovery> list_subscriptions() override {
    const net::HttpResult answer = co_await ask("/dapr/subscribe");
    if (!answer) co_return DiscoveryFailure{answer.error().message, false};
    const std::string said = fmt::format("GET /dapr/subscribe answered {}", answer->status);
    if (answer->status == 200) {
      auto list = config::parse_subscription_list(answer->body);
      if (!list) co_return DiscoveryFailure{list.error().message};
      co_return std::move(*list);
    }
    if (answer->status / 100 != 2 && answer->status / 100 != 4) co_return DiscoveryFailure{said};
    if (answer->status != 404) log::warn("{}, so the app lists no subscriptions", said);
    co_return std::vector<config::SubscriptionSpec>();
  }

  Task<net::HttpResult> invoke(net::RequestView request, TimePoint deadline) override {
    co_return co_await send(request, deadline);
  }

  Task<std::vector<delivery::Reply>> deliver(const delivery::Call& call) override {
    net::Headers headers =
        call_headers(call, config::Protocol::kHttp, context_.environment.app_token);
    if (!call.bulk) {
      const delivery::Parcel& parcel = *call.parcels.front();
      const Result<std::string> bare = call.raw_body ? write_bare(parcel, headers) : std::string();
      if (!bare) co_return call.all({delivery::Reply::Kind::kUndeliverable, bare.error().message});
      if (!call.raw_body) headers.add("Content-Type", cloudevents::kEventType);
      const std::string_view body = call.raw_body ? *bare : parcel.body();
      const net::HttpResult answer = co_await post(call, headers, body);
      co_return call.all(answer ? read_reply(call, *answer) : reply_to(answer.error()));
    }
    headers.add("Content-Type", cloudevents::kJsonType);
    BulkEntries entries(call.parcels.size());
    const std::string body = write_bulk(call, entries);
    const net::HttpResult answer = co_await post(call, headers, body);
    if (!answer) co_return call.all(reply_to(answer.error()));
    co_return read_bulk_reply(call, entries, *answer);
  }

 private:
  Task<net::HttpResult> ask(std::string_view target) {
    net::Headers headers;
    headers.add("Content-Type", cloudevents::kJsonType);
    headers.add("dapr-app-id", context_.flags.app_id);
    const std::string& token = context_.environment.app_token;
    if (!token.empty()) headers.add("dapr-api-token", token);
    const net::RequestView request{.target = target, .headers = &headers};
    co_return co_await send(request, deadline_in(kStartUpPatience));
  }

  // daprd takes a trailing slash off a route, which loses every message of an app that needs it.
  // Apps that grew up with daprd may not serve it, so both spellings are tried, daprd's first.
  Task<net::HttpResult> post(const delivery::Call& call, const net::Headers& headers,
                             std::string_view body) {
    const std::string target = net::escape_target(call.route);
    net::RequestView request{.method = "POST", .target = target, .headers = &headers, .body = body};
    if (target.size() > 1 && target.ends_with('/')) {
      request.target.remove_suffix(1);
      net::HttpResult answer = co_await send(request, call.deadline);
      if (!answer || (answer->status != 404 && answer->status / 100 != 3)) co_return answer;
      request.target = target;
    }
    co_return co_await send(request, call.deadline);
  }

  Task<net::HttpResult> send(const net::RequestView& request, TimePoint deadline,
                             bool health_check = false) {
    const TimePoint start = now();
    net::HttpResult answer = co_await client_->send(request, deadline);
    context_.metrics.called_app({.verb = request.method,
                                 .path = net::split_target(request.target).path,
                                 .code = answer ? answer->status : 500,
                                 .elapsed = now() - start,
                                 .request_bytes = request.body.size(),
                                 .response_bytes = answer ? answer->body.size() : 0,
                                 .health_check = health_check});
    co_return answer;
  }

  std::unique_ptr<net::HttpClient> client_;
};

}  // namespace

std::shared_ptr<App> make_http_app(App::Context context, std::unique_ptr<net::HttpClient> client) {
  return std::make_shared<HttpApp>(context, std::move(client));
}

}  // namespace pillion::app
