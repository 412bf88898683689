#include "sidecar/app/stream_target.h"

#include "components/async/scope.h"
#include "components/base/random.h"
#include "sidecar/app/grpc_event.h"

namespace pillion::app {

using delivery::Reply;

StreamTarget::Pending::Pending(StreamTarget& stream, const std::string& event_id, std::string bytes)
    : owner(stream), id(event_id), event(std::move(bytes)) {
  owner.unanswered_.emplace(id, this);
  owner.unsent_.push_back(*this);
  owner.has_unsent_.notify();
}

StreamTarget::Pending::~Pending() {
  owner.unanswered_.erase(id);
  owner.id_freed_.notify();
}

Task<std::string> StreamTarget::next_event() {
  while (unsent_.empty()) co_await has_unsent_.wait();
  std::string event = std::move(unsent_.front().event);
  unsent_.pop_front();
  co_return event;
}

bool StreamTarget::answer(const std::string& id, Reply reply) {
  const auto found = unanswered_.find(id);
  // An answer cannot be meant for an event that has not been sent.
  if (found == unanswered_.end() || found->second->is_linked()) return false;
  if (found->second->answered.is_set()) return false;
  found->second->reply = std::move(reply);
  found->second->answered.set();
  return true;
}

void StreamTarget::close() {
  closed_ = true;
  for (const auto& [id, pending] : unanswered_) pending->answered.set();
}

Task<std::vector<Reply>> StreamTarget::deliver(const delivery::Call& call) {
  v1::SubscribeTopicEventsResponse response;
  v1::TopicEventRequest& event = *response.mutable_event_message();
  const Status written = write_event(call, *call.parcels.front(), event);
  if (!written) co_return call.all({Reply::Kind::kUndeliverable, written.error().message});
  if (event.id().empty()) event.set_id(random_uuid());  // the answer names the event by it

  Task<Reply> exchanging = exchange(event.id(), response.SerializeAsString());
  const std::optional<Reply> reply = co_await before(call.deadline, std::move(exchanging));
  co_return call.all(reply.value_or(Reply{Reply::Kind::kRetry, "the app did not answer in time"}));
}

Task<Reply> StreamTarget::exchange(std::string id, std::string event) {
  // Two events with one id take turns, or their answers could not be told apart.
  while (unanswered_.contains(id)) co_await id_freed_.wait();
  if (closed_) co_return Reply{Reply::Kind::kStopping};
  Pending pending(*this, id, std::move(event));
  co_await pending.answered.wait();
  co_return std::move(pending.reply);
}

}  // namespace pillion::app
