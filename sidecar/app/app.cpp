#include "sidecar/app/app.h"

#include <sys/resource.h>

#include <algorithm>

#include "components/base/backoff.h"
#include "components/base/log.h"
#include "sidecar/app/grpc_app.h"
#include "sidecar/app/http_app.h"

namespace pillion::app {
namespace {

using config::AppProtocol;

// An app that starts with its sidecar is found within milliseconds, and a late one as by daprd.
constexpr Backoff kDialBackoff{.first = 2ms, .longest = 100ms, .factor = 2, .jitter = 0};

// A call takes a connection, and many subscriptions behind a slow app could take every descriptor
// from the APIs and the brokers.
std::size_t default_call_slots() {
  constexpr rlim_t kMost = 10'000;
  rlimit files{};
  return ::getrlimit(RLIMIT_NOFILE, &files) == 0 ? std::min(kMost, files.rlim_cur / 2) : kMost;
}

}  // namespace

Result<std::shared_ptr<App>> App::make(Context context) {
  const config::Flags& flags = context.flags;
  if (!flags.app_port) return std::shared_ptr<App>();
  const AppProtocol protocol = flags.app_protocol;
  net::ClientOptions options{.address = {flags.app_address, *flags.app_port}};
  options.max_response = std::max(options.max_response, flags.max_body_size);
  if (protocol == AppProtocol::kHttps || protocol == AppProtocol::kGrpcs) {
    // Like daprd: the app is in this pod, and its certificate is rarely made out to 127.0.0.1.
    auto tls = TlsContext::make(
        {.verify = false, .protocol = protocol == AppProtocol::kGrpcs ? "h2" : ""});
    if (!tls) return tls.error();
    options.tls = std::move(*tls);
  }
  if (protocol == AppProtocol::kGrpc || protocol == AppProtocol::kGrpcs) {
    return make_grpc_app(context, std::move(options));
  }
  return make_http_app(context, protocol == AppProtocol::kH2c
                                    ? net::make_http2_client(std::move(options))
                                    : net::make_http1_client(std::move(options)));
}

App::App(Context context)
    : context_(context),
      call_slots_(context.flags.app_max_concurrency.value_or(default_call_slots())) {}

Task<> App::await_connection() {
  constexpr Duration kReminder = 10s;
  TimePoint next_log = deadline_in(1s);
  for (int failures = 1;; ++failures) {
    const Status reached = co_await reach();
    if (reached) co_return;
    if (now() >= next_log) {
      log::info("waiting for the app: {}", reached.error().message);
      next_log = deadline_in(kReminder);
    }
    co_await sleep_for(kDialBackoff.after(failures));
  }
}

Task<> App::until_up() {
  if (!down_) co_return;
  const Semaphore::Permit alone = co_await dialling_.acquire();
  if (!down_) co_return;
  co_await sleep_for(kDialBackoff.longest);  // even if connecting works where calls do not
  co_await await_connection();
  down_ = false;
  log::info("the app is back, so delivery goes on");
}

delivery::Reply App::reply_to(const net::TransportError& error) {
  if (error.kind != net::TransportError::Kind::kUnreachable) {
    return {delivery::Reply::Kind::kRetry, error.message};
  }
  if (!std::exchange(down_, true)) log::warn("delivery waits for the app: {}", error.message);
  return {delivery::Reply::Kind::kAppDown, error.message};
}

}  // namespace pillion::app
