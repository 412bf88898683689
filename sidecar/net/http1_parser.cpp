#include "sidecar/net/http1_parser.h"

// Beast 1.81 asserts on legal input: "n >= 5" fails when the chunks of an empty body arrive in
// pieces. What it does next is right, and no peer may stop the process.
#define BOOST_DISABLE_ASSERTS

#include <boost/beast/http/basic_parser.hpp>
#include <boost/beast/http/status.hpp>
#include <limits>

#include "components/base/text.h"
#include "sidecar/net/wire.h"

namespace pillion::net {
namespace {

namespace http = boost::beast::http;
using boost::beast::error_code;
using Text = boost::beast::string_view;
using State = Http1Parser::State;

// What is known of the message that is being read.
struct Progress {
  std::size_t max_head = 0;
  std::size_t max_body = 0;
  State state = State::kHead;
  std::size_t head_size = 0;
  Http1Parser::Framing framing;
  error_code error;
};

template <class Message>
class Reader final : public http::basic_parser<std::is_same_v<Message, Request>> {
 public:
  Reader(Message& message, Progress& progress) : message_(message), progress_(progress) {
    progress = {.max_head = progress.max_head, .max_body = progress.max_body};
    message.headers.clear();
    message.body.clear();
    this->body_limit(boost::none);
    // Beast's own limit starts anew with every read.
    this->header_limit(std::numeric_limits<std::uint32_t>::max());
  }

  std::size_t feed(std::string_view bytes) {
    std::size_t used = 0;
    while (used < bytes.size() && progress_.state <= State::kBody) {
      const std::size_t step = progress_.state == State::kHead ? feed_head(bytes.substr(used))
                                                               : feed_body(bytes.substr(used));
      if (step == 0) break;
      used += step;
    }
    return used;
  }

  void end_input() {
    if (progress_.state == State::kBody && this->need_eof()) progress_.state = State::kDone;
  }

 private:
  static constexpr bool kIsRequest = std::is_same_v<Message, Request>;

  std::size_t feed_head(std::string_view bytes) {
    const std::size_t room = progress_.max_head - progress_.head_size;
    const std::size_t used = put(bytes.substr(0, room));
    progress_.head_size += used;
    if (progress_.state == State::kHead && bytes.size() >= room) {
      progress_.state = State::kHeadTooLarge;
    }
    return used;
  }

  std::size_t feed_body(std::string_view bytes) {
    const std::size_t used = put(bytes);
    // Beast waits without limit for the end of a chunk's size line, or of the trailers.
    if (used == 0 && progress_.state == State::kBody && bytes.size() > progress_.max_head) {
      progress_.state = State::kHeadTooLarge;
    }
    return used;
  }

  std::size_t put(std::string_view bytes) {
    error_code& error = progress_.error;
    const std::size_t used = http::basic_parser<kIsRequest>::put(
        boost::asio::const_buffer(bytes.data(), bytes.size()), error);
    if (error == http::error::body_limit) {
      progress_.state = State::kBodyTooLarge;
      std::string().swap(message_.body);
    } else if (error && error != http::error::need_more) {
      progress_.state = State::kMalformed;
    }
    return used;
  }

  void claim(std::uint64_t size, error_code& error) const {
    if (size > progress_.max_body - message_.body.size()) error = http::error::body_limit;
  }

  void on_request_impl(http::verb /*verb*/, [[maybe_unused]] Text method,
                       [[maybe_unused]] Text target, int version, error_code& /*error*/) override {
    progress_.framing.http10 = version == 10;
    if constexpr (kIsRequest) {
      message_.method = method;
      message_.target = target;
      message_.host.clear();
    }
  }

  void on_response_impl([[maybe_unused]] int status, Text /*reason*/, int /*version*/,
                        error_code& /*error*/) override {
    if constexpr (!kIsRequest) message_.status = status;
  }

  void on_field_impl(http::field field, Text name, Text value, error_code& error) override {
    if (progress_.state != State::kHead) return;  // a trailer must not pass for a header
    Http1Parser::Framing& framing = progress_.framing;
    switch (field) {
      case http::field::transfer_encoding:
        // Beast would ignore another coding, and take the body for the next message.
        if (!equal_ignoring_case(value, "chunked")) error = http::error::bad_transfer_encoding;
        break;
      case http::field::expect:
        framing.expects_continue = !framing.http10 && equal_ignoring_case(value, "100-continue");
        break;
      case http::field::upgrade:
        framing.offers_h2c = !framing.http10 && http::token_list(value).exists("h2c");
        break;
      case http::field::http2_settings:
        framing.http2_settings.emplace(value);
        break;
      case http::field::host:
        if constexpr (kIsRequest) message_.host = value;
        break;
      default:
        message_.headers.add(name, value);
    }
  }

  void on_header_impl(error_code& error) override {
    progress_.state = State::kBody;
    progress_.framing.keep_alive = this->keep_alive();
    if (this->is_done()) return;
    progress_.framing.length = this->content_length().value_or(0);
    claim(progress_.framing.length, error);
  }

  void on_body_init_impl(const boost::optional<std::uint64_t>& /*size*/,
                         error_code& /*error*/) override {}

  std::size_t on_body_impl(Text bytes, error_code& error) override {
    claim(bytes.size(), error);
    if (!error) message_.body += bytes;
    return bytes.size();
  }

  void on_chunk_header_impl(std::uint64_t size, Text /*extensions*/, error_code& error) override {
    claim(size, error);
  }

  std::size_t on_chunk_body_impl(std::uint64_t /*left*/, Text bytes, error_code& error) override {
    return on_body_impl(bytes, error);
  }

  void on_finish_impl(error_code& /*error*/) override { progress_.state = State::kDone; }

  Message& message_;
  Progress& progress_;
};

}  // namespace

struct Http1Parser::Impl {
  Progress progress;
  std::optional<Reader<Request>> request;
  std::optional<Reader<Response>> response;
};

Http1Parser::Http1Parser(std::size_t max_head, std::size_t max_body)
    : impl_(std::make_unique<Impl>()) {
  impl_->progress = {.max_head = max_head, .max_body = max_body};
}

Http1Parser::~Http1Parser() = default;

void Http1Parser::start(Request& request) {
  impl_->response.reset();
  impl_->request.emplace(request, impl_->progress);
}

void Http1Parser::start(Response& response, bool answers_head) {
  impl_->request.reset();
  impl_->response.emplace(response, impl_->progress).skip(answers_head);
}

std::size_t Http1Parser::feed(std::string_view bytes) {
  return impl_->request ? impl_->request->feed(bytes) : impl_->response->feed(bytes);
}

void Http1Parser::end_input() {
  if (impl_->response) impl_->response->end_input();
}

Http1Parser::State Http1Parser::state() const { return impl_->progress.state; }

const Http1Parser::Framing& Http1Parser::framing() const { return impl_->progress.framing; }

std::string Http1Parser::problem() const {
  const Progress& progress = impl_->progress;
  switch (progress.state) {
    case State::kBodyTooLarge:
      return body_too_large(progress.max_body);
    case State::kHeadTooLarge:
      return head_too_large(progress.max_head);
    default:
      return "malformed HTTP: " + progress.error.message();
  }
}

std::string_view reason_phrase(int status) {
  const http::status known = http::int_to_status(static_cast<unsigned>(status));
  if (known == http::status::unknown) return {};
  return http::obsolete_reason(known);
}

}  // namespace pillion::net
