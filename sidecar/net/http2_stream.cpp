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

Task<Http2Stream::Received> Http2Stream::receive(std::string& into, std::size_t size,
                                                 TimePoint deadline) {
  if (into.empty()) large_.reset();  // the reader is done with the last message
  for (;;) {
    const std::string_view bytes = input_.pop(size - into.size());
    into += bytes;
    if (open() && !input_ended_ && !bytes.empty()) {
      nghttp2_session_consume_stream(session_->native(), id_, bytes.size());
      session_->wake_writer();
    }
    if (into.size() == size) co_return Received::kFull;
    if (input_ended_) co_return Received::kEnded;
    if (!open()) co_return Received::kCutOff;

    if (session_->server_ && into.size() >= kSmall && !large_) {
      large_ = co_await session_->admit_large(id_);
    } else {
      const bool in_time = co_await changed_.wait(deadline);
      if (!in_time) co_return Received::kTimeout;
    }
  }
}

Task<Http2Stream::Received> Http2Stream::receive_body(std::string& body, std::size_t limit,
                                                      TimePoint deadline) {
  if (head_.content_length > limit) co_return Received::kFull;
  const Received received = co_await receive(body, std::min(limit, body.max_size()) + 1, deadline);
  if (received == Received::kFull) std::string().swap(body);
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
  Received received = Received::kFull;
  for (std::string dropped; received == Received::kFull && now() < deadline; dropped.clear()) {
    received = co_await receive(dropped, kSmall, deadline);
  }
  if (received != Received::kEnded) cancel();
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
