#pragma once

#include <nghttp2/nghttp2.h>

#include <functional>
#include <memory>
#include <unordered_map>
#include <vector>

#include "components/async/socket.h"
#include "sidecar/net/client.h"
#include "sidecar/net/http2_stream.h"
#include "sidecar/net/server.h"

namespace pillion::net {

// One HTTP/2 connection, on either side. nghttp2's callbacks only record and wake, so no
// coroutine ever runs inside the library; and one writer sends all that a turn of the loop made.
class Http2Session {
 public:
  // Takes over a stream that the client has begun, whose head may still be on the way. Unlike a
  // client's, it must not outlive the session.
  using Accept = std::function<void(std::unique_ptr<Http2Stream>)>;

  Http2Session(Stream socket, const ServerLimits& limits, Budget budget);
  Http2Session(Stream socket, const ClientOptions& options);
  Http2Session(const Http2Session&) = delete;
  Http2Session& operator=(const Http2Session&) = delete;
  ~Http2Session();

  // Carries the connection until it ends. A client gives no `accept`.
  Task<> run(Accept accept);

  // Sends GOAWAY. The connection ends with its last stream.
  void go_away();

  // Before run(): the stream on which to answer the HTTP/1.1 request that asked for HTTP/2, with
  // that client's `settings`; null if those are malformed.
  std::unique_ptr<Http2Stream> upgrade(std::string_view settings, bool head_only);

  // Whether the peer has sent its settings and, for a client, whether a request can start now.
  // changed() is notified when any of the three may have changed.
  [[nodiscard]] bool greeted() const { return greeted_; }
  [[nodiscard]] bool takes_requests() const;
  [[nodiscard]] bool has_room() const;
  [[nodiscard]] Signal& changed() { return changed_; }
  // Whether the peer has ever begun a response here.
  [[nodiscard]] bool proven() const { return proven_; }

  // Opens a new `stream`. If `last`, the request has no body. Requires: takes_requests().
  void request(Http2Stream& stream, OwnFields own, const Headers& headers, bool last);

 private:
  friend class Http2Stream;
  friend struct Http2Callbacks;

  using Native = std::unique_ptr<nghttp2_session, decltype(&nghttp2_session_del)>;

  [[nodiscard]] nghttp2_session* native() const { return native_.get(); }
  void greet(std::span<const nghttp2_settings_entry> settings);

  [[nodiscard]] Http2Stream* find(std::int32_t id) const;
  void attach(Http2Stream& stream, std::int32_t id);
  void detach(Http2Stream& stream, Http2Stream::End end);
  // The result lasts until the next call.
  std::span<const nghttp2_nv> encode(OwnFields own, const Headers& headers);
  // For a stream that has been given room for a large message.
  void widen_window(std::int32_t id);

  void take_input();
  void wake_writer();
  void gather_output();
  Task<> keep_writing();
  Task<> keep_pinging();
  Task<> leave_when_idle();
  // Closes every stream; end() closes the socket too.
  void abandon_streams();
  void end();

  Stream socket_;
  ServerLimits limits_;  // a client has those that concern it
  bool server_;
  Native native_;
  Budget budget_;
  std::unordered_map<std::int32_t, Http2Stream*> streams_;
  std::vector<std::unique_ptr<Http2Stream>> arrived_;
  std::vector<nghttp2_nv> encoded_;

  Signal changed_;
  Signal writer_;
  bool may_have_output_ = true;
  bool greeted_ = false;
  bool proven_ = false;
  bool leaving_ = false;
  bool over_ = false;
  TimePoint last_heard_ = now();
  TimePoint last_used_ = now();
};

// Feeds nghttp2 what was written to a stream.
extern const nghttp2_data_provider kStreamOutput;

// An nghttp2 session whose callbacks report to `owner`.
nghttp2_session* new_native_session(Http2Session& owner, bool server);

}  // namespace pillion::net
