#include "sidecar/api/errors.h"
#include "sidecar/api/http_routes.h"
#include "sidecar/console/files.h"
#include "sidecar/net/url.h"

namespace pillion::api {

Task<net::Response> console_file(HttpCall& call) {
  // The page may load its own files and call its own origin. No string can become markup or code.
  constexpr std::string_view kPolicy =
      "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
      "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
      "require-trusted-types-for 'script'; trusted-types 'none'";

  // The page's links are relative, so that a proxy may serve it under a prefix.
  if (call.rest.empty() && !net::split_target(call.request.target).path.ends_with('/')) {
    net::Response moved{308};
    moved.headers.add("Location", "pillion/");
    co_return moved;
  }
  const std::optional<console::File> file =
      call.rest.empty() ? console::page() : console::find_asset(call.rest);
  if (!file) {
    co_return error_response(404, "ERR_PILLION_NOT_FOUND", "the console has no such file");
  }
  net::Response response{.body = std::string(file->content)};
  response.headers.add("Content-Type", file->type);
  response.headers.add("Content-Security-Policy", kPolicy);
  response.headers.add("X-Content-Type-Options", "nosniff");
  response.headers.add("Cache-Control", "no-cache");
  co_return response;
}

}  // namespace pillion::api
