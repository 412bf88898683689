#include <cstring>
#include <new>

#include "components/base/text.h"
#include "sidecar/net/http2_session.h"

namespace pillion::net {

// What nghttp2 reports, recorded in the session and its streams. A stream that we have cancelled
// is no longer found, and what still arrives for it is dropped.
struct Http2Callbacks {
  static Http2Session& session_of(void* owner) { return *static_cast<Http2Session*>(owner); }

  static std::string_view text_of(const std::uint8_t* bytes, std::size_t size) {
    return {reinterpret_cast<const char*>(bytes), size};
  }

  static bool ends_stream(const nghttp2_frame& frame) {
    return (frame.hd.type == NGHTTP2_HEADERS || frame.hd.type == NGHTTP2_DATA) &&
           (frame.hd.flags & NGHTTP2_FLAG_END_STREAM) != 0;
  }

  static void record(Http2Stream::Head& head, std::string_view name, std::string_view value) {
    if (name == ":method") {
      head.method = value;
    } else if (name == ":path") {
      head.path = value;
    } else if (name == ":authority" || name == "host") {
      head.authority = value;
    } else if (name == ":status") {
      head.status = static_cast<int>(parse_integer(value).value_or(0));
    } else if (name == "content-length") {
      head.content_length = static_cast<std::uint64_t>(parse_integer(value).value_or(0));
    } else if (name == "expect") {
      head.expects_continue = equal_ignoring_case(value, "100-continue");
    } else {
      head.headers.add(name, trim(value));
    }
  }

  static int on_begin_headers(nghttp2_session* /*native*/, const nghttp2_frame* frame,
                              void* owner) {
    if (frame->hd.type != NGHTTP2_HEADERS || frame->headers.cat != NGHTTP2_HCAT_REQUEST) return 0;
    Http2Session& session = session_of(owner);
    session.attach(*session.arrived_.emplace_back(std::make_unique<Http2Stream>()),
                   frame->hd.stream_id);
    return 0;
  }

  static int on_header(nghttp2_session* /*native*/, const nghttp2_frame* frame,
                       const std::uint8_t* name, std::size_t name_size, const std::uint8_t* value,
                       std::size_t value_size, std::uint8_t /*flags*/, void* owner) {
    const Http2Session& session = session_of(owner);
    Http2Stream* stream = session.find(frame->hd.stream_id);
    // A request's trailers must not pass for headers.
    if (stream == nullptr || (session.server_ && stream->head_.complete)) return 0;
    stream->head_size_ += name_size + value_size + std::string_view(": \r\n").size();
    stream->head_.too_large = stream->head_size_ > session.limits_.max_header;
    if (!stream->head_.too_large) {
      record(stream->head_, text_of(name, name_size), text_of(value, value_size));
    }
    return 0;
  }

  static int on_data(nghttp2_session* native, std::uint8_t /*flags*/, std::int32_t id,
                     const std::uint8_t* bytes, std::size_t size, void* owner) {
    nghttp2_session_consume_connection(native, size);
    Http2Stream* stream = session_of(owner).find(id);
    if (stream == nullptr) return 0;
    if (stream->lingering_) {
      nghttp2_session_consume_stream(native, id, size);
    } else {
      stream->input_.push(text_of(bytes, size));
    }
    return 0;
  }

  static int on_frame_received(nghttp2_session* /*native*/, const nghttp2_frame* frame,
                               void* owner) {
    Http2Session& session = session_of(owner);
    if (frame->hd.type == NGHTTP2_SETTINGS || frame->hd.type == NGHTTP2_GOAWAY) {
      session.greeted_ = true;
      session.changed_.notify();
    }
    Http2Stream* stream = session.find(frame->hd.stream_id);
    if (stream == nullptr) return 0;
    if (frame->hd.type == NGHTTP2_HEADERS) {
      session.proven_ = true;
      if (stream->head_.status / 100 == 1) {
        stream->head_ = {};
      } else {
        stream->head_.complete = true;
      }
    }
    if (ends_stream(*frame)) stream->input_ended_ = true;
    stream->changed_.notify();
    return 0;
  }

  static int on_frame_sent(nghttp2_session* native, const nghttp2_frame* frame, void* owner) {
    const Http2Session& session = session_of(owner);
    Http2Stream* stream = session.find(frame->hd.stream_id);
    if (stream == nullptr) return 0;
    stream->unsent_request_ = false;
    // The response is complete, so the rest of the request is not wanted (RFC 9113, 8.1).
    if (session.server_ && ends_stream(*frame) && !stream->input_ended_ && !stream->lingering_) {
      nghttp2_submit_rst_stream(native, NGHTTP2_FLAG_NONE, stream->id_, NGHTTP2_NO_ERROR);
    }
    return 0;
  }

  static int on_close(nghttp2_session* /*native*/, std::int32_t id, std::uint32_t code,
                      void* owner) {
    Http2Session& session = session_of(owner);
    if (Http2Stream* stream = session.find(id)) {
      stream->reset_code_ = code;
      session.detach(*stream, code == NGHTTP2_REFUSED_STREAM ? Http2Stream::End::kRefused
                                                             : Http2Stream::End::kClosed);
    }
    return 0;
  }

  static ssize_t read_output(nghttp2_session* native, std::int32_t id, std::uint8_t* into,
                             std::size_t room, std::uint32_t* flags,
                             nghttp2_data_source* /*source*/, void* owner) {
    Http2Session& session = session_of(owner);
    Http2Stream* stream = session.find(id);
    if (stream == nullptr) return NGHTTP2_ERR_DEFERRED;
    if (stream->output_.size() == 0 && !stream->output_ended_) {
      stream->output_paused_ = true;
      return NGHTTP2_ERR_DEFERRED;
    }
    if (stream->output_.size() >= Http2Stream::kMostUnsent) stream->changed_.notify();
    const std::string_view bytes = stream->output_.pop(room);
    std::memcpy(into, bytes.data(), bytes.size());
    if (stream->output_.size() == 0 && stream->output_ended_) {
      *flags |= NGHTTP2_DATA_FLAG_EOF;
      if (!stream->trailers_.empty()) {
        *flags |= NGHTTP2_DATA_FLAG_NO_END_STREAM;
        const std::span<const nghttp2_nv> fields = session.encode({}, stream->trailers_);
        nghttp2_submit_trailer(native, id, fields.data(), fields.size());
      }
    }
    return std::ssize(bytes);
  }
};

const nghttp2_data_provider kStreamOutput{.read_callback = Http2Callbacks::read_output};

namespace {

// nghttp2 reports a head over its own limit as refused, which invites trying again for ever.
// The peer shall be the judge.
constexpr std::size_t kMostSentHead = std::size_t{64} << 20U;

// Makes one of nghttp2's objects, which can fail only for want of memory.
template <class T>
std::unique_ptr<T, void (*)(T*)> make(int (*create)(T**), void (*destroy)(T*)) {
  T* made = nullptr;
  if (create(&made) != 0) throw std::bad_alloc();
  return {made, destroy};
}

}  // namespace

nghttp2_session* new_native_session(Http2Session& owner, bool server) {
  using On = Http2Callbacks;
  const auto table = make(nghttp2_session_callbacks_new, nghttp2_session_callbacks_del);
  nghttp2_session_callbacks_set_on_begin_headers_callback(table.get(), On::on_begin_headers);
  nghttp2_session_callbacks_set_on_header_callback(table.get(), On::on_header);
  nghttp2_session_callbacks_set_on_data_chunk_recv_callback(table.get(), On::on_data);
  nghttp2_session_callbacks_set_on_frame_recv_callback(table.get(), On::on_frame_received);
  nghttp2_session_callbacks_set_on_frame_send_callback(table.get(), On::on_frame_sent);
  nghttp2_session_callbacks_set_on_stream_close_callback(table.get(), On::on_close);

  const auto options = make(nghttp2_option_new, nghttp2_option_del);
  nghttp2_option_set_no_auto_window_update(options.get(), 1);
  nghttp2_option_set_no_closed_streams(options.get(), 1);
  nghttp2_option_set_max_send_header_block_length(options.get(), kMostSentHead);
  // gRPC libraries send a status message that ends in a space as it is.
  nghttp2_option_set_no_rfc9113_leading_and_trailing_ws_validation(options.get(), 1);

  nghttp2_session* native = nullptr;
  const auto create = server ? nghttp2_session_server_new2 : nghttp2_session_client_new2;
  if (create(&native, table.get(), &owner, options.get()) != 0) throw std::bad_alloc();
  return native;
}

}  // namespace pillion::net
