#include "components/redis/pipeline.h"

#include <utility>

#include "components/async/go_last.h"
#include "components/base/log.h"

namespace pillion::redis {
namespace {

// However many callers there are, a server that is down is dialled no more often than this.
constexpr Duration kDialSpacing = 25ms;

}  // namespace

Pipeline::Call::~Call() {
  if (place_ != nullptr) place_->call = nullptr;
}

void Pipeline::Call::finish(Status result) {
  status = std::move(result);
  place_ = nullptr;
  finished_.notify();
}

void Pipeline::send(std::string_view bytes, std::size_t count, Call& call) {
  if (scope_.empty()) scope_.spawn(stay_connected());
  if (awaited_.empty()) progress_at_ = now();
  (connection_ ? connection_->stream().output() : unsent_) += bytes;
  call.replies.reserve(count);
  call.place_ = &awaited_.emplace_back(Awaited{&call, count});
  work_.notify();
}

void Pipeline::interrupt(const Error& error) {
  scope_.cancel();
  connection_.reset();
  fail_calls(error);
}

Task<> Pipeline::stay_connected() {
  for (;;) {
    while (awaited_.empty()) co_await work_.wait();
    const TimePoint next_dial = deadline_in(kDialSpacing);
    Result<Connection> dialled = co_await Connection::open(server_);
    Status status = dialled ? Status() : dialled.error();
    if (status) {
      log_health(status);
      connection_.emplace(*std::move(dialled));
      status = co_await serve();
      connection_.reset();
    }
    log_health(status);
    if (!status) fail_calls(status.error());
    co_await sleep_until(next_dial);
  }
}

// Writes until the connection fails, or is better closed and owes no reply.
Task<Status> Pipeline::serve() {
  Stream& stream = connection_->stream();
  stream.output() = std::exchange(unsent_, {});
  progress_at_ = now();
  demoted_ = false;
  Status ended;
  Scope reading;
  reading.spawn(read_replies(ended));
  while (ended) {
    stream.send();
    Duration patience = stream.unsent() > 0 ? server_.write_timeout : server_.read_timeout;
    if (awaited_.empty()) patience = demoted_ ? 0s : server_.idle_timeout;
    const Duration silence = now() - progress_at_;
    if (silence >= patience) {
      if (awaited_.empty()) break;
      co_return Error::timeout("no answer within " + format_duration(patience));
    }
    co_await work_.wait(deadline_in(patience - silence));
    co_await GoLast();  // after those who batch their own commands
  }
  co_return ended;
}

// Reads while idle too, which is how a connection that the server has closed gets replaced.
Task<> Pipeline::read_replies(Status& ended) {
  while (ended) {
    ended = co_await connection_->stream().fill();
    progress_at_ = now();
    if (ended) ended = hand_out_replies();
    if (!ended || demoted_) work_.notify();
  }
}

Status Pipeline::hand_out_replies() {
  for (;;) {
    Result<std::optional<Reply>> reply = connection_->poll();
    if (!reply) return reply.error();
    if (!*reply) return {};
    if (awaited_.empty()) return Error::unavailable("a reply came for no command");
    if ((*reply)->mentions("READONLY")) demoted_ = true;
    Awaited& first = awaited_.front();
    if (first.call != nullptr) first.call->replies.push_back(std::move(**reply));
    if (--first.replies > 0) continue;
    if (first.call != nullptr) first.call->finish({});
    awaited_.pop_front();
  }
}

void Pipeline::fail_calls(const Error& error) {
  for (const Awaited& awaited : awaited_) {
    if (awaited.call != nullptr) awaited.call->finish(error);
  }
  awaited_.clear();
  unsent_.clear();
  unsent_.shrink_to_fit();
}

void Pipeline::log_health(const Status& status) {
  if (status) {
    if (health_ == Health::kLost) {
      log::info("regained the connection to Redis at {}", server_.address.text());
    }
    health_ = Health::kUp;
  } else if (health_ == Health::kUp) {
    log::warn("lost the connection to Redis at {}: {}", server_.address.text(),
              status.error().message);
    health_ = Health::kLost;
  }
}

}  // namespace pillion::redis
