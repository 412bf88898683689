#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "sidecar/net/acceptor.h"
#include "sidecar/net/http_server.h"

// An HttpServer's connections that speak HTTP/2.
namespace pillion::net {

// A whole HTTP/1.1 request that is to be answered in HTTP/2.
struct H2cUpgrade {
  std::string settings;
  Request request;
};

// The bytes of an HTTP2-Settings field; nothing if it is malformed.
std::optional<std::string> decode_http2_settings(std::string field);

Task<> serve_h2c(Stream socket, const ServerLimits& limits, const HttpHandler& handler, Seat& seat,
                 std::optional<H2cUpgrade> upgrade);

}  // namespace pillion::net
