#include "sidecar/net/http2_server.h"

namespace pillion::net {

bool Http2ServerConnection::upgrade(std::string_view settings, bool head_only,
                                    const Responder& responder) {
  std::unique_ptr<Http2Stream> stream = session_.upgrade(settings, head_only);
  if (!stream) return false;
  tasks_.spawn(serve_upgraded(std::move(stream), responder));
  return true;
}

// Until it has switched, curl takes no more than 32 KiB after the 101, so wait for its preface.
Task<> Http2ServerConnection::serve_upgraded(std::unique_ptr<Http2Stream> stream,
                                             const Responder& responder) {
  while (!session_.greeted() && stream->open()) co_await session_.changed().wait();
  stream->head().complete = true;
  co_await serve(std::move(stream), responder);
}

Task<> Http2ServerConnection::run() {
  tasks_.spawn(go_away_when_draining());
  Http2Session::Accept accept = [this](std::unique_ptr<Http2Stream> stream) {
    tasks_.spawn(serve(std::move(stream), responder_));
  };
  co_await session_.run(std::move(accept));
}

Task<> Http2ServerConnection::serve(std::unique_ptr<Http2Stream> stream,
                                    const Responder& responder) const {
  if (!stream->head().complete) co_await stream->await_head(deadline_in(limits_.io_timeout));
  if (!stream->head().complete || !stream->open()) co_return;
  co_await responder(*stream);
  stream->release_room();
  co_await stream->await_close(deadline_in(limits_.io_timeout));
}

Task<> Http2ServerConnection::go_away_when_draining() {
  co_await draining_.wait();
  session_.go_away();
}

}  // namespace pillion::net
