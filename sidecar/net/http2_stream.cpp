#include "sidecar/net/http2_stream.h"

#include <fmt/core.h>
#include <nghttp2/nghttp2.h>

#include <array>

#include "sidecar/net/http2_session.h"

namespace pillion::net {

void Http2Stream::Bytes::push(std::string_view bytes) {
  if (begin_ >= size()) bytes_.erase(0, std::exchange(begin_, 0));
  bytes_ += bytes;
}

std::string_view Http2Stream::Bytes::pop(std::size_t count) {
  const std::string_view popped = std::string_view(bytes_).substr(begin_, count);
  begin_ += popped.size();
  return popped;
}

void Http2Stream::Bytes::drop() {
  std::string().swap(bytes_);
  begin_ = 0;
}

std::string Http2Stream::problem() const {
  if (end_ == End::kLost) return "the connection was lost";
  if (end_ == End::kRefused) return "the request was refused";
  return fmt::format("the stream was reset with {}", nghttp2_http2_strerror(reset_code_));
}

Task<bool> Http2Stream::await_head(TimePoint deadline) {
  for (bool in_time = true; in_time && !head_.complete && open();) {
    in_time = co_await changed_.wait(deadline);
  }
  co_return head_.complete;
}

Task<bool> Http2Stream::await_close(TimePoint deadline) {
  for (bool in_time = true; in_time && open();) in_time = co_await changed_.wait(deadline);
  co_return !open();
}

Task<Http2Stream::Received> Http2Stream::gather(std::string& into, std::size_t size,
                                                std::size_t stated, TimePoint deadline) {
  if (into.empty()) share_.release();
  for (;;) {
    // A closed stream has all that it will get, and must not lose it for want of room.
    if (open() && !share_.covers(stated, into.size())) {
      const bool room = co_await share_.enlarge(session_->budget_, stated, into.size(), deadline);
      if (!room) co_return now() >= deadline ? Received::kTimeout : Received::kNoRoom;
      into.reserve(stated);
      if (open() && std::max(stated, into.size()) > kSmall) session_->widen_window(id_);
    }
    take_input(into, size - into.size());
    if (into.size() == size) co_return Received::kFull;
    if (open() && !share_.covers(stated, into.size())) continue;
    if (input_ended_) co_return Received::kEnded;
    if (!open()) co_return Received::kCutOff;
    if (share_.gives_way(into.size())) co_return Received::kTimeout;

    const bool woken = co_await changed_.wait(std::min(deadline, share_.next_check()));
    if (!woken && now() >= deadline) co_return Received::kTimeout;
  }
}

void Http2Stream::take_input(std::string& into, std::size_t most) {
  const std::string_view bytes = input_.pop(most);
  into += bytes;
  if (open() && !input_ended_ && !bytes.empty()) {
    nghttp2_session_consume_stream(session_->native(), id_, bytes.size());
    session_->wake_writer();
  }
}

Task<Http2Stream::Received> Http2Stream::receive_body(std::string& body, std::size_t limit,
                                                      TimePoint deadline) {
  if (head_.content_length > limit) co_return Received::kFull;
  const Received received =
      co_await gather(body, std::min(limit, body.max_size()) + 1, head_.content_length, deadline);
  if (received != Received::kEnded) std::string().swap(body);
  share_.trim(body.size());
  co_return received;
}

void Http2Stream::invite_body() {
  if (!open()) return;
  const std::array own{Headers::Field{":status", "100"}};
  const std::span<const nghttp2_nv> fields = session_->encode(own, {});
  nghttp2_submit_headers(session_->native(), NGHTTP2_FLAG_NONE, id_, nullptr, fields.data(),
                         fields.size(), nullptr);
  session_->wake_writer();
}

void Http2Stream::respond(OwnFields own, const Headers& headers, bool last) {
  if (!open()) return;
  output_ended_ = last;
  const std::span<const nghttp2_nv> fields = session_->encode(own, headers);
  nghttp2_submit_response(session_->native(), id_, fields.data(), fields.size(),
                          last ? nullptr : &kStreamOutput);
  session_->wake_writer();
}

Task<bool> Http2Stream::await_room() {
  while (open() && output_.size() >= kMostUnsent) co_await changed_.wait();
  co_return open() && !output_ended_;
}

void Http2Stream::write(std::string_view bytes) {
  if (!open() || output_ended_) return;
  output_.push(bytes);
  resume_output();
}

void Http2Stream::finish(Headers trailers) {
  if (!open() || output_ended_) return;
  output_ended_ = true;
  trailers_ = std::move(trailers);
  resume_output();
}

void Http2Stream::resume_output() {
  if (!std::exchange(output_paused_, false)) return;
  nghttp2_session_resume_data(session_->native(), id_);
  session_->wake_writer();
}

Task<> Http2Stream::linger(TimePoint deadline) {
  lingering_ = true;
  if (open()) {
    nghttp2_session_consume_stream(session_->native(), id_, input_.size());
    session_->wake_writer();
  }
  input_.drop();
  while (open() && !input_ended_ && now() < deadline) co_await changed_.wait(deadline);
  if (!input_ended_) cancel();
}

void Http2Stream::cancel() {
  if (session_ == nullptr) return;
  Http2Session& session = *session_;
  reset_code_ = NGHTTP2_CANCEL;
  nghttp2_submit_rst_stream(session.native(), NGHTTP2_FLAG_NONE, id_, reset_code_);
  session.detach(*this, End::kClosed);
  session.wake_writer();
}

}  // namespace pillion::net
