#pragma once

#include <algorithm>
#include <deque>
#include <map>
#include <optional>
#include <set>

#include "components/async/scope.h"
#include "components/base/metadata.h"
#include "sidecar/net/grpc_server.h"
#include "sidecar/pluggable/pubsub.pb.h"
#include "tests/support/async.h"
#include "tests/support/scratch.h"

namespace pillion::pluggable {

namespace proto = dapr::proto::components::v1;

// A pluggable broker on the test's own loop. Its messages outlast stop(), but its Init does not.
// A subscription names its group in the metadata key "group".
class Component {
 public:
  Component() { start(); }

  void start() {
    const net::ServerLimits limits;
    server_.emplace(limits, std::bind_front(&Component::serve, this));
    Result<Listener> listener = Listener::open({.path = socket()});
    REQUIRE(listener);
    server_->serve(std::move(*listener));
  }

  void stop() {
    server_.reset();
    initialized_ = false;
  }

  // Ends each stream with `status`.
  void end_streams(const net::GrpcStatus& status) {
    for (Stream* stream : streams_) stream->end = status;
    changed_.notify();
  }

  [[nodiscard]] std::string folder() const { return folder_.path(); }
  [[nodiscard]] std::string socket() const { return folder() + "/Test.sock"; }
  [[nodiscard]] auto count(const std::string& method) const {
    return std::ranges::count(calls, method);
  }

  std::vector<std::string> features{"BULK_PUBSUB"};
  std::map<std::string, net::GrpcStatus> refusals;  // by method, or by a message's body
  std::optional<std::string> bulk_reply;            // in place of the true one

  std::vector<std::string> calls;
  std::set<std::string> instances;
  Metadata properties;
  Metadata bulk_metadata;
  int acks = 0;
  int nacks = 0;

 private:
  using Queue = std::deque<proto::PullResponse>;

  struct Stream {
    Stream(Component& owner, Queue& from) : component(owner), queue(from) {
      component.streams_.insert(this);
    }
    Stream(const Stream&) = delete;
    Stream& operator=(const Stream&) = delete;
    ~Stream() {
      queue.insert(queue.begin(), held.begin(), held.end());
      component.streams_.erase(this);
      component.changed_.notify();
    }

    Component& component;
    Queue& queue;
    Queue held;
    std::optional<net::GrpcStatus> end;
  };

  template <class Message>
  static Message parsed(const std::string& bytes) {
    Message message;
    CHECK(message.ParseFromString(bytes));
    return message;
  }

  Task<net::GrpcStatus> serve(net::GrpcCall& call) {
    constexpr std::string_view kService = "/dapr.proto.components.v1.PubSub/";
    CHECK(call.method().starts_with(kService));
    const std::string method(call.method().substr(kService.size()));
    calls.push_back(method);
    instances.emplace(call.metadata().get("x-component-instance"));
    CHECK_MESSAGE((initialized_ || method == "Init"), method, " came before Init");
    if (refusals.contains(method)) co_return refusals[method];

    const net::GrpcCall::Read request = co_await call.read();
    if (!request || !*request) co_return net::GrpcStatus{net::GrpcCode::kInvalidArgument};
    if (method == "PullMessages") co_return co_await pull(call, **request);
    const Result<std::string, net::GrpcStatus> reply = answer(method, **request);
    if (!reply) co_return reply.error();
    co_await call.write(*reply);
    co_return net::GrpcStatus{};
  }

  Result<std::string, net::GrpcStatus> answer(const std::string& method, const std::string& bytes) {
    if (method == "Init") {
      const auto given = parsed<proto::InitRequest>(bytes).metadata().properties();
      properties = {given.begin(), given.end()};
      if (properties.contains("password")) return net::GrpcStatus{net::GrpcCode::kUnauthenticated};
      initialized_ = true;
    } else if (method == "Features") {
      proto::FeaturesResponse response;
      for (const std::string& feature : features) response.add_features(feature);
      return response.SerializeAsString();
    } else if (method == "Publish") {
      const auto request = parsed<proto::PublishRequest>(bytes);
      if (refusals.contains(request.data())) return refusals[request.data()];
      store(request.topic(), request.data(), request.metadata());
    } else if (method == "BulkPublish") {
      return bulk_reply ? *bulk_reply : store_all(parsed<proto::BulkPublishRequest>(bytes));
    }
    return std::string();
  }

  std::string store_all(const proto::BulkPublishRequest& request) {
    bulk_metadata = {request.metadata().begin(), request.metadata().end()};
    proto::BulkPublishResponse response;
    for (const auto& entry : request.entries()) {
      if (refusals.contains(entry.event())) {
        auto& failure = *response.add_failed_entries();
        failure.set_entry_id(entry.entry_id());
        failure.set_error(refusals[entry.event()].message);
      } else {
        store(request.topic(), entry.event(), entry.metadata());
      }
    }
    return response.SerializeAsString();
  }

  void store(const std::string& topic, const std::string& body,
             const google::protobuf::Map<std::string, std::string>& metadata) {
    proto::PullResponse message;
    message.set_id(std::to_string(++last_id_));
    message.set_topic_name(topic);
    message.set_data(body);
    *message.mutable_metadata() = metadata;
    for (auto& [group, queue] : topics_[topic]) queue.push_back(message);
    changed_.notify();
  }

  Task<net::GrpcStatus> pull(net::GrpcCall& call, const std::string& first) {
    auto topic = parsed<proto::PullRequest>(first).topic();
    Stream stream(*this, topics_[topic.name()][(*topic.mutable_metadata())["group"]]);
    Scope scope;
    scope.spawn(read_settlements(call, stream));
    while (!stream.end) {
      if (stream.queue.empty()) {
        co_await changed_.wait();
        continue;
      }
      stream.held.push_back(std::move(stream.queue.front()));
      stream.queue.pop_front();
      const std::string bytes = stream.held.back().SerializeAsString();
      co_await call.write(bytes);
    }
    co_return *stream.end;
  }

  Task<> read_settlements(net::GrpcCall& call, Stream& stream) {
    for (;;) {
      const net::GrpcCall::Read next = co_await call.read();
      changed_.notify();
      if (!next || !*next) break;
      const auto request = parsed<proto::PullRequest>(**next);
      const auto message =
          std::ranges::find(stream.held, request.ack_message_id(), &proto::PullResponse::id);
      REQUIRE(message != stream.held.end());
      ++(request.has_ack_error() ? nacks : acks);
      if (request.has_ack_error()) stream.queue.push_front(*message);
      stream.held.erase(message);
    }
    stream.end.emplace();
  }

  test::Folder folder_;
  std::map<std::string, std::map<std::string, Queue>> topics_;
  std::set<Stream*> streams_;
  int last_id_ = 0;
  bool initialized_ = false;
  Signal changed_;
  std::optional<net::GrpcServer> server_;
};

}  // namespace pillion::pluggable
