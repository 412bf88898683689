#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "sidecar/net/headers.h"

namespace pillion {
class Stream;
}

namespace pillion::net {

struct Request {
  std::string method;
  std::string target;  // the path and query, still escaped
  Headers headers;
  std::string body;
  bool body_too_large = false;   // then `body` is empty
  std::string host;              // Host or :authority, which Headers never holds
  Stream* connection = nullptr;  // on HTTP/1.1, for until_hung_up()
};

struct Response {
  int status = 200;
  Headers headers;
  std::string body;
  // A server calls this once the answer has left for a peer that is still there, or never.
  std::function<void()> on_sent;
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
