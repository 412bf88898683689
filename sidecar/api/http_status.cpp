#include "components/base/text.h"
#include "sidecar/api/errors.h"
#include "sidecar/api/http_routes.h"
#include "sidecar/api/metadata.h"
#include "sidecar/net/url.h"

namespace pillion::api {

Task<net::Response> health(HttpCall& call) {
  if (!call.backend.ready) {
    co_return error_response(500, "ERR_HEALTH_NOT_READY",
                             call.backend.can_publish ? "dapr is not ready: waiting for the app"
                                                      : "dapr is not ready: waiting for a broker");
  }
  for (const net::QueryParameter& parameter : net::parse_query(call.query)) {
    if (parameter.name == "appid" && parameter.value != call.backend.flags.app_id) {
      co_return error_response(500, "ERR_HEALTH_APPID_NOT_MATCH", "dapr app-id does not match");
    }
  }
  co_return net::Response{204};
}

Task<net::Response> outbound_health(HttpCall& call) {
  if (call.backend.can_publish) co_return net::Response{204};
  co_return error_response(500, "ERR_OUTBOUND_HEALTH_NOT_READY",
                           "dapr outbound is not ready: waiting for a broker");
}

Task<net::Response> get_metadata(HttpCall& call) {
  co_return json_response(200, metadata_as_json(call.backend));
}

Task<net::Response> put_metadata(HttpCall& call) {
  const std::string key = net::query_decode(call.rest).value_or(std::string(call.rest));
  const Status set = call.request.body_too_large
                         ? Error::invalid("the body is too large")
                         : call.backend.set_extended(key, call.request.body);
  if (!set) co_return error_response(400, "ERR_BODY_READ", set.error().message);
  co_return net::Response{204};
}

Task<net::Response> shut_down(HttpCall& call) {
  call.backend.shut_down(parse_boolean(call.request.headers.get("dapr-force-shutdown")) == true);
  co_return net::Response{204};
}

}  // namespace pillion::api
