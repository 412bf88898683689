#include "components/broker/rabbitmq/codec.h"

#include <boost/endian/conversion.hpp>

namespace pillion::broker::rabbitmq {
namespace {

constexpr std::size_t kFrameHead = 7;     // type, channel, payload size
constexpr std::size_t kMethodHead = 4;    // class, method
constexpr std::size_t kContentHead = 12;  // class, weight, body size
// RabbitMQ sends a content header whole, even where its dead-letter notes outgrow the agreed size.
constexpr std::size_t kLargestAccepted = 8 * std::size_t{kLargestFrame};

template <class Number>
Number load(const char* from) {
  return boost::endian::endian_load<Number, sizeof(Number), boost::endian::order::big>(
      reinterpret_cast<const unsigned char*>(from));
}

template <class Number>
void store(char* to, Number number) {
  boost::endian::endian_store<Number, sizeof(Number), boost::endian::order::big>(
      reinterpret_cast<unsigned char*>(to), number);
}

}  // namespace

const Library& amqp() {
  static const Library library;
  return library;
}

Result<std::optional<Frame>> split_frame(std::string_view input) {
  if (input.size() < kFrameHead) return std::optional<Frame>();
  const std::size_t length = load<std::uint32_t>(&input[3]);
  const std::size_t size = kFrameHead + length + 1;
  if (length <= kLargestAccepted && input.size() < size) return std::optional<Frame>();
  if (length > kLargestAccepted || load<std::uint8_t>(&input[size - 1]) != AMQP_FRAME_END) {
    return Error::unavailable("the answer is not AMQP 0-9-1; check the port, and amqp or amqps");
  }
  return std::optional(Frame{.type = load<std::uint8_t>(input.data()),
                             .channel = load<std::uint16_t>(&input[1]),
                             .payload = input.substr(kFrameHead, length),
                             .size = size});
}

void append_frame(std::string& out, std::uint8_t type, std::uint16_t channel,
                  std::string_view payload) {
  std::array<char, kFrameHead> head{static_cast<char>(type)};
  store(&head[1], channel);
  store(&head[3], static_cast<std::uint32_t>(payload.size()));
  out.append(head.data(), head.size()).append(payload) += static_cast<char>(AMQP_FRAME_END);
}

Codec::Codec() { amqp().init_amqp_pool(&pool_, 4096); }

Codec::~Codec() { amqp().empty_amqp_pool(&pool_); }

std::size_t Codec::largest_payload() const { return frame_size_ - kFrameHead - 1; }

bool Codec::append_method(std::string& out, std::uint16_t channel, Method method) {
  char* payload = scratch_->data();
  const int size =
      amqp().amqp_encode_method(method.id, const_cast<void*>(method.fields),
                                {largest_payload() - kMethodHead, payload + kMethodHead});
  if (size < 0) return false;
  store(payload, method.id);
  append_frame(out, AMQP_FRAME_METHOD, channel,
               {payload, kMethodHead + static_cast<std::size_t>(size)});
  return true;
}

bool Codec::append_message(std::string& out, std::uint16_t channel,
                           const amqp_basic_publish_t& publish,
                           const amqp_basic_properties_t& properties, std::string_view body) {
  const std::size_t start = out.size();
  if (!append_method(out, channel, {AMQP_BASIC_PUBLISH_METHOD, &publish})) return false;

  char* payload = scratch_->data();
  const int size = amqp().amqp_encode_properties(
      AMQP_BASIC_CLASS, const_cast<amqp_basic_properties_t*>(&properties),
      {largest_payload() - kContentHead, payload + kContentHead});
  if (size < 0) {
    out.resize(start);
    return false;
  }
  store<std::uint16_t>(payload, AMQP_BASIC_CLASS);
  store<std::uint16_t>(payload + 2, 0);
  store<std::uint64_t>(payload + 4, body.size());
  append_frame(out, AMQP_FRAME_HEADER, channel,
               {payload, kContentHead + static_cast<std::size_t>(size)});

  for (std::size_t done = 0; done < body.size(); done += largest_payload()) {
    append_frame(out, AMQP_FRAME_BODY, channel, body.substr(done, largest_payload()));
  }
  return true;
}

std::optional<Method> Codec::decode_method(std::string_view payload) {
  if (payload.size() < kMethodHead) return std::nullopt;
  amqp().recycle_amqp_pool(&pool_);
  const auto id = load<amqp_method_number_t>(payload.data());
  void* fields = nullptr;
  if (amqp().amqp_decode_method(id, &pool_, bytes(payload.substr(kMethodHead)), &fields) < 0) {
    return std::nullopt;
  }
  return Method{id, fields};
}

std::optional<ContentHeader> Codec::decode_header(std::string_view payload) {
  if (payload.size() < kContentHead) return std::nullopt;
  amqp().recycle_amqp_pool(&pool_);
  void* properties = nullptr;
  const int status = amqp().amqp_decode_properties(
      AMQP_BASIC_CLASS, &pool_, bytes(payload.substr(kContentHead)), &properties);
  return ContentHeader{load<std::uint64_t>(&payload[4]),
                       status < 0 ? nullptr : static_cast<amqp_basic_properties_t*>(properties)};
}

}  // namespace pillion::broker::rabbitmq
