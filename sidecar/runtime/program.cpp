#include "sidecar/runtime/program.h"

#include <openssl/crypto.h>
#include <sys/resource.h>

#include <cstdio>
#include <exception>

#include "components/async/loop.h"
#include "components/base/log.h"
#include "sidecar/config/version.h"
#include "sidecar/net/http_client.h"
#include "sidecar/runtime/sidecar.h"
#include "sidecar/telemetry/logging.h"

namespace pillion::runtime {
namespace {

// The usual soft limit of 1024 is for select(), which nothing here uses.
void raise_descriptor_limit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

// --wait, for a container's postStart hook.
Task<Status> await_sidecar(const config::Flags& flags) {
  const TimePoint deadline = deadline_in(60s);
  const auto client = net::make_http1_client({.address = {"localhost", flags.http_port}});
  const net::RequestView request{.target = "/v1.0/healthz/outbound"};
  while (now() < deadline) {
    const net::HttpResult answer = co_await client->send(request, deadline_in(500ms));
    if (answer && answer->status == 204) co_return Status{};
    co_await sleep_for(100ms);
  }
  log::warn("no sidecar was ready on port {} within a minute", flags.http_port);
  co_return Status{};  // like daprd's, so that the hook does not kill the container
}

Task<> keep_status(Task<Status> task, Status& status) { status = co_await task; }

Status run(const config::Flags& flags, const config::Environment& environment) {
  Status status = telemetry::install_logging({.level = flags.log_level,
                                              .json = flags.log_as_json,
                                              .file = flags.log_file,
                                              .app_id = flags.app_id,
                                              .version = std::string(config::kDaprVersion)});
  if (!status) return status;
  raise_descriptor_limit();
  // A silent server can keep a client library's thread inside OpenSSL while the process exits.
  OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, nullptr);
  try {
    Loop loop;
    if (flags.wait) {
      loop.run(keep_status(await_sidecar(flags), status));
    } else {
      log::info("starting pillion {} for app {}", config::pillion_version(), flags.app_id);
      loop.run(keep_status(run_sidecar(flags, environment), status));
    }
  } catch (const std::exception& bug) {
    return Error::invalid(bug.what());
  }
  return status;
}

}  // namespace

int run_program(std::span<const std::string> arguments) {
  const auto environment = config::Environment::of_process();
  const Result<config::Flags, config::Exit> flags = config::parse_flags(arguments, environment);
  if (!flags) {
    fmt::print(flags.error().code == 0 ? stdout : stderr, "{}", flags.error().text);
    return flags.error().code;
  }
  const Status status = run(*flags, environment);
  if (status) return 0;
  const std::string message = "Fatal error from runtime: " + status.error().message;
  log::write({.level = log::Level::kFatal, .message = message});
  return 1;
}

}  // namespace pillion::runtime
