#pragma once

#include <string>
#include <string_view>

#include "sidecar/net/headers.h"

namespace pillion::net {

struct Request {
  std::string method;
  std::string target;  // the path and query, still escaped
  Headers headers;
  std::string body;
  bool body_too_large = false;  // then `body` is empty
  std::string host;             // Host or :authority, which Headers never holds
};

struct Response {
  int status = 200;
  Headers headers;
  std::string body;
};

// A request to send. What it points to must last until the answer has come.
struct RequestView {
  std::string_view method = "GET";
  std::string_view target = "/";  // see escape_target()
  const Headers* headers = nullptr;
  std::string_view body;
};

// "Not Found" for 404; empty for a status that has no name.
std::string_view reason_phrase(int status);

}  // namespace pillion::net
