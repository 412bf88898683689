#include "components/broker/redis/notices.h"

#include "components/base/backoff.h"
#include "components/base/log.h"

namespace pillion::broker::redis {
namespace {

using pillion::redis::Connection;

constexpr std::string_view kChannel = "pillion-v1-handed-back";

// After this much silence the subscription is repeated, to see that the server is still there.
constexpr Duration kQuiet = 60s;

}  // namespace

Notices::Interest::Interest(Notices& notices, const Group& group, Alarm& alarm)
    : client_(notices.client_),
      // Channels span databases. A clash between names would cost one needless scan.
      subject_(fmt::format("{} {} {}", client_.server().database, group.name(), group.topic())),
      alarm_(alarm) {
  notices.interests_.push_back(*this);
  if (notices.scope_.empty()) notices.scope_.spawn(notices.keep_listening());
}

Task<> Notices::Interest::announce() {
  Commands command;
  [[maybe_unused]] const auto heard =
      co_await client_.run(command.add("PUBLISH", kChannel, subject_));
}

Task<> Notices::keep_listening() {
  constexpr Duration kAfterRefusal = 1h;
  for (int failures = 0;;) {
    const Status ended = co_await listen(failures);
    const Duration pause = ended ? kAfterRefusal : kReconnectBackoff.after(++failures);
    co_await sleep_for(pause);
  }
}

// Ends with an error when the connection does, and without one if the server refuses the channel.
Task<Status> Notices::listen(int& failures) {
  pillion::redis::Line line(client_, kChannel);  // a Cluster passes a notice to all of its nodes
  const Status connected = co_await line.connect();
  if (!connected) co_return connected;
  Connection* connection = line.connection();
  Commands subscribe;
  subscribe.add("SUBSCRIBE", kChannel);
  for (bool fresh = true;; fresh = false) {
    connection->send(subscribe);
    Result<Reply> reply = co_await connection->read(deadline_in(client_.server().read_timeout));
    if (!reply) co_return reply.error();
    if (reply->forbidden()) {
      log::info("what another replica hands back waits for redeliverInterval: channel {}: {}",
                kChannel, reply->status().error().message);
      co_return Status{};
    }
    if (reply->failed()) co_return reply->status();
    if (fresh) {  // notices may have been missed until now
      for (Interest& interest : interests_) interest.alarm_.ring_by(now());
    } else {
      failures = 0;
    }
    while (reply) {
      for (Interest& interest : interests_) {
        if (interest.subject_ == (*reply)[2].text) interest.alarm_.ring_by(now());
      }
      reply = co_await connection->read(deadline_in(kQuiet));
    }
    if (reply.error().kind != Error::Kind::kTimeout) co_return reply.error();
  }
}

}  // namespace pillion::broker::redis
