#include "sidecar/net/http2_session.h"

#include <array>

#include "components/async/go_last.h"
#include "sidecar/net/wire.h"

namespace pillion::net {
namespace {

// Streams' windows bound what is buffered. The connection's is given back on arrival, so that a
// slow reader holds up no other stream.
constexpr std::int32_t kConnectionWindow = 16 << 20;
constexpr std::int32_t kResponseWindow = 256 << 10;
constexpr std::int32_t kWideWindow = 1 << 20;

constexpr std::size_t kMostPerWrite = std::size_t{64} << 10U;
// Frames that wait for a peer which does not read.
constexpr std::size_t kMostQueuedFrames = 65536;
// How long the socket stays after our last frame, so that a late frame resets nothing.
constexpr Duration kFarewell = 250ms;

std::uint8_t* bytes_of(std::string_view text) {
  // nghttp2 copies fields and never writes to them.
  return reinterpret_cast<std::uint8_t*>(const_cast<char*>(text.data()));
}

}  // namespace

Http2Session::Http2Session(Stream socket, const ServerLimits& limits, Budget budget)
    : socket_(std::move(socket)),
      limits_(limits),
      server_(true),
      native_(new_native_session(*this, server_), nghttp2_session_del),
      budget_(std::move(budget)) {
  greet(std::array{
      nghttp2_settings_entry{NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, limits.max_streams}});
}

// Calls have deadlines of their own, and their callers bound how many run.
Http2Session::Http2Session(Stream socket, const ClientOptions& options)
    : socket_(std::move(socket)),
      limits_{.max_header = kMaxResponseHead,
              .io_timeout = Duration::max(),
              .idle_timeout = options.idle_timeout},
      server_(false),
      native_(new_native_session(*this, server_), nghttp2_session_del),
      budget_(options.max_response, Budget::Manner::kPatient) {
  greet(std::array{nghttp2_settings_entry{NGHTTP2_SETTINGS_ENABLE_PUSH, 0},
                   nghttp2_settings_entry{NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, kResponseWindow}});
}

Http2Session::~Http2Session() { abandon_streams(); }

void Http2Session::greet(std::span<const nghttp2_settings_entry> settings) {
  nghttp2_submit_settings(native(), NGHTTP2_FLAG_NONE, settings.data(), settings.size());
  nghttp2_session_set_local_window_size(native(), NGHTTP2_FLAG_NONE, 0, kConnectionWindow);
}

Task<> Http2Session::run(Accept accept) {
  Scope chores;
  chores.spawn(keep_writing());
  chores.spawn(leave_when_idle());
  if (server_) chores.spawn(keep_pinging());  // gRPC servers drop a client that pings
  for (Status filled; filled;) {
    take_input();
    for (std::unique_ptr<Http2Stream>& stream : arrived_) accept(std::move(stream));
    arrived_.clear();
    wake_writer();
    filled = co_await socket_.fill();
  }
  end();
}

void Http2Session::go_away() {
  if (std::exchange(leaving_, true)) return;
  nghttp2_submit_goaway(native(), NGHTTP2_FLAG_NONE,
                        nghttp2_session_get_last_proc_stream_id(native()), NGHTTP2_NO_ERROR,
                        nullptr, 0);
  wake_writer();
}

std::unique_ptr<Http2Stream> Http2Session::upgrade(std::string_view settings, bool head_only) {
  if (nghttp2_session_upgrade2(native(), bytes_of(settings), settings.size(), head_only ? 1 : 0,
                               nullptr) != 0) {
    return nullptr;
  }
  greeted_ = false;  // nghttp2 reported `settings` as a frame, but the preface is still to come
  auto stream = std::make_unique<Http2Stream>();
  stream->input_ended_ = true;
  attach(*stream, 1);
  return stream;
}

bool Http2Session::takes_requests() const {
  return !over_ && !leaving_ && nghttp2_session_check_request_allowed(native()) != 0;
}

bool Http2Session::has_room() const {
  return streams_.size() <
         nghttp2_session_get_remote_settings(native(), NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS);
}

void Http2Session::request(Http2Stream& stream, OwnFields own, const Headers& headers, bool last) {
  const std::span<const nghttp2_nv> fields = encode(own, headers);
  const std::int32_t id = nghttp2_submit_request(native(), nullptr, fields.data(), fields.size(),
                                                 last ? nullptr : &kStreamOutput, nullptr);
  if (id < 0) {
    stream.end_ = Http2Stream::End::kRefused;
    return;
  }
  stream.unsent_request_ = true;
  stream.output_ended_ = last;
  attach(stream, id);
  wake_writer();
}

Http2Stream* Http2Session::find(std::int32_t id) const {
  const auto found = streams_.find(id);
  return found == streams_.end() ? nullptr : found->second;
}

void Http2Session::attach(Http2Stream& stream, std::int32_t id) {
  stream.session_ = this;
  stream.id_ = id;
  streams_.emplace(id, &stream);
}

void Http2Session::detach(Http2Stream& stream, Http2Stream::End end) {
  streams_.erase(stream.id_);
  stream.session_ = nullptr;
  stream.end_ = end;
  stream.changed_.notify();
  changed_.notify();
  if (streams_.empty()) last_used_ = now();
}

std::span<const nghttp2_nv> Http2Session::encode(OwnFields own, const Headers& headers) {
  encoded_.clear();
  const auto add = [this](const Headers::Field& field) {
    encoded_.push_back({bytes_of(field.name), bytes_of(field.value), field.name.size(),
                        field.value.size(), NGHTTP2_NV_FLAG_NONE});
  };
  for (const Headers::Field& field : own) add(field);
  for (const Headers::Field& field : headers) add(field);
  return encoded_;
}

void Http2Session::widen_window(std::int32_t id) {
  nghttp2_session_set_local_window_size(native(), NGHTTP2_FLAG_NONE, id, kWideWindow);
  wake_writer();
}

void Http2Session::take_input() {
  const std::string_view input = socket_.input();
  socket_.consume(input.size());
  if (over_ || input.empty()) return;
  last_heard_ = now();
  // nghttp2 answers most mistakes itself, with a reset or GOAWAY.
  if (nghttp2_session_mem_recv(native(), bytes_of(input), input.size()) < 0) end();
}

void Http2Session::wake_writer() {
  may_have_output_ = true;
  writer_.notify();
  if (nghttp2_session_get_outbound_queue_size(native()) > kMostQueuedFrames) socket_.close();
}

void Http2Session::gather_output() {
  std::string& out = socket_.output();
  while (out.size() < kMostPerWrite) {
    const std::uint8_t* bytes = nullptr;
    const ssize_t size = nghttp2_session_mem_send(native(), &bytes);
    if (size < 0) end();
    if (size <= 0) {
      may_have_output_ = false;
      return;
    }
    out.append(reinterpret_cast<const char*>(bytes), static_cast<std::size_t>(size));
  }
}

Task<> Http2Session::keep_writing() {
  while (may_have_output_ || nghttp2_session_want_read(native()) != 0) {
    while (!may_have_output_) co_await writer_.wait();
    co_await GoLast();  // a reply's trailers come a step after its message
    if (over_) co_return;
    gather_output();
    socket_.send();
    if (socket_.unsent() == 0) continue;
    const Status sent = co_await socket_.flush(deadline_in(limits_.io_timeout));
    if (!sent) break;
  }
  abandon_streams();
  socket_.end_output();
  co_await sleep_for(kFarewell);
  end();
}

Task<> Http2Session::keep_pinging() {
  for (;;) {
    const TimePoint heard = last_heard_;
    co_await sleep_for(limits_.ping_after - (now() - heard));
    if (last_heard_ != heard) continue;
    nghttp2_submit_ping(native(), NGHTTP2_FLAG_NONE, nullptr);
    wake_writer();
    co_await sleep_for(limits_.ping_timeout);
    if (last_heard_ == heard) break;
  }
  end();
}

Task<> Http2Session::leave_when_idle() {
  for (Duration idle{}; idle < limits_.idle_timeout;) {
    co_await sleep_for(limits_.idle_timeout - idle);
    idle = streams_.empty() ? now() - last_used_ : Duration{};
  }
  go_away();
}

void Http2Session::abandon_streams() {
  over_ = true;
  while (!streams_.empty()) {
    Http2Stream& stream = *streams_.begin()->second;
    detach(stream, stream.unsent_request_ ? Http2Stream::End::kRefused : Http2Stream::End::kLost);
  }
  changed_.notify();
}

void Http2Session::end() {
  abandon_streams();
  socket_.close();
}

}  // namespace pillion::net
