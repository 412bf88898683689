#include "sidecar/pluggable/link.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>

#include "cloudevents/utf8.h"
#include "sidecar/pluggable/pubsub.pb.h"

namespace pillion::pluggable {
namespace {

namespace proto = dapr::proto::components::v1;
using net::GrpcCode;

constexpr std::size_t kLargestMessage = std::size_t{64} << 20U;

std::string path_of(std::string_view method) {
  return fmt::format("/dapr.proto.components.v1.PubSub/{}", method);
}

// The client connects again unseen, so a restart between two calls fails neither of them. What
// shows it is that the new process has bound a new file.
std::string stamp_of(const std::string& socket) {
  struct stat file {};
  if (::stat(socket.c_str(), &file) != 0) return {};
  return fmt::format("{} {}.{}", file.st_ino, file.st_mtim.tv_sec, file.st_mtim.tv_nsec);
}

Error::Kind kind_of(GrpcCode code) {
  switch (code) {
    case GrpcCode::kInvalidArgument:
    case GrpcCode::kNotFound:
    case GrpcCode::kAlreadyExists:
    case GrpcCode::kPermissionDenied:
    case GrpcCode::kFailedPrecondition:
    case GrpcCode::kOutOfRange:
    case GrpcCode::kUnimplemented:
    case GrpcCode::kUnauthenticated:
      return Error::Kind::kInvalid;
    case GrpcCode::kDeadlineExceeded:
      return Error::Kind::kTimeout;
    default:
      return Error::Kind::kUnavailable;
  }
}

// Whatever the answer, the subscriptions stop reading, and the rest comes back with their close.
Task<> send_pause(std::shared_ptr<Session> session) {
  std::ignore = co_await session->call("Pause");
}

}  // namespace

Status check_text(std::string_view topic, const Metadata& metadata) {
  const auto is_text = [](const auto& pair) { return is_utf8(pair.first) && is_utf8(pair.second); };
  if (is_utf8(topic) && std::ranges::all_of(metadata, is_text)) return {};
  return Error::invalid("the topic and the metadata must be UTF-8 to reach a pluggable component");
}

Session::Session(const Options& options)
    : socket_(options.socket),
      stamp_(stamp_of(socket_)),
      client_({.address = {.path = socket_}, .max_response = kLargestMessage}) {
  headers_.add("x-component-instance", options.name);
}

Task<Result<std::string>> Session::call(std::string_view method, std::string request,
                                        Duration timeout) {
  const std::string path = path_of(method);
  net::GrpcResult reply = co_await client_.unary(path, headers_, request, deadline_in(timeout));
  if (!reply) co_return failure(method, reply.error());
  if (!reply->status.ok()) co_return failure(method, reply->status);
  co_return std::move(reply->message);
}

Task<Result<std::unique_ptr<net::GrpcStream>>> Session::open(std::string_view method) {
  const std::string path = path_of(method);
  net::GrpcClient::Opened opened = co_await client_.open(path, headers_, deadline_in(kCallTimeout));
  if (!opened) co_return failure(method, opened.error());
  co_return std::move(*opened);
}

Error Session::failure(std::string_view method, const net::GrpcStatus& status) const {
  return {kind_of(status.code),
          fmt::format("{}: {}: {}{}{:.1000}", method, socket_, net::name_of(status.code),
                      status.message.empty() ? "" : ": ", to_utf8(status.message))};
}

Error Session::failure(std::string_view method, const net::TransportError& error) {
  const bool late = error.kind == net::TransportError::Kind::kTimeout;
  if (!late) lost_ = true;
  return {late ? Error::Kind::kTimeout : Error::Kind::kUnavailable,
          fmt::format("{}: {}", method, error.message)};
}

bool Session::replaced() const {
  const std::string stamp = stamp_of(socket_);
  return !stamp.empty() && stamp != stamp_;  // a connection outlives the removal of its file
}

Task<Result<std::shared_ptr<Session>>> Link::session() {
  if (beginning_.empty()) {
    if (latest_ && (*latest_)->current()) co_return latest_;
    beginning_.spawn(begin_session());
  }
  co_await beginning_.join();
  co_return latest_;
}

void Link::pause() {
  if (latest_ && (*latest_)->current()) pausing_.spawn(send_pause(*latest_));
}

bool Link::offers(std::string_view feature) const {
  return std::ranges::find(features_, feature) != features_.end();
}

Task<> Link::begin_session() {
  const auto session = std::make_shared<Session>(options_);
  const Status initialized = co_await initialize(*session);
  if (initialized) {
    latest_ = session;
  } else {
    latest_ = initialized.error();
  }
}

Task<Status> Link::initialize(Session& session) {
  proto::InitRequest request;
  auto& properties = *request.mutable_metadata()->mutable_properties();
  for (const Setting& setting : options_.settings) properties[setting.key] = setting.value;
  Result<std::string> reply =
      co_await session.call("Init", request.SerializeAsString(), options_.init_timeout);
  if (reply) reply = co_await session.call("Features");
  if (!reply) co_return reply.error();
  proto::FeaturesResponse offered;
  if (!offered.ParseFromString(*reply)) {
    co_return Error::invalid(fmt::format("Features: {}: the reply is malformed", options_.socket));
  }
  features_.assign(offered.features().begin(), offered.features().end());

  // The component may have outlived a sidecar that paused it. Most have no such method, and one
  // that is not paused may object, so the answer does not count.
  std::ignore = co_await session.call("Resume");
  co_return Status{};
}

}  // namespace pillion::pluggable
