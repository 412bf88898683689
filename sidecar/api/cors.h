#pragma once

#include <optional>
#include <span>
#include <string>

#include "sidecar/net/http.h"

// Cross-origin requests, for --allowed-origins. With no origins, neither function does anything.
namespace pillion::api {

// The whole answer to a preflight request; nothing for any other.
std::optional<net::Response> answer_preflight(std::span<const std::string> origins,
                                              const net::Request& request);

void add_cors_headers(std::span<const std::string> origins, const net::Request& request,
                      net::Response& response);

}  // namespace pillion::api
