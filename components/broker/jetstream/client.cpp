#include "components/broker/jetstream/client.h"

#include <fmt/core.h>

#include "components/base/random.h"
#include "components/base/text.h"

namespace pillion::broker::jetstream {
namespace {

constexpr RouteId kInbox = 0;
constexpr Duration kPatience = 5s;
constexpr Duration kBetweenDials = 100ms;

}  // namespace

// The requests of one ask_all(), which have consecutive numbers.
struct Client::Call {
  Call(Client& owner, std::size_t count)
      : client(owner), first(owner.next_request_), answers(count), missing(count) {
    client.next_request_ += std::ssize(answers);
    client.calls_.emplace(first, this);
  }
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;
  ~Call() { client.calls_.erase(first); }

  void fill(std::size_t index, Answer answer) {
    if (index >= answers.size() || answers[index]) return;
    answers[index] = std::move(answer);
    if (--missing == 0) done.notify();
  }

  void fail(const Error& error) {
    for (std::size_t index = 0; index < answers.size(); ++index) fill(index, error);
  }

  Client& client;
  std::int64_t first;
  std::vector<std::optional<Answer>> answers;
  std::size_t missing;
  Signal done;
};

Client::Route::Route(Client& client, std::string subject, std::string queue_group,
                     std::function<void(Packet&)> handler, Signal& changed)
    : client_(client),
      id_(++client.last_route_),
      handler_(std::move(handler)),
      changed_(changed),
      ended_(client.state_ != State::kUp) {
  if (ended_) return;
  client_.routes_.emplace(id_, this);
  client_.wire_->submit(Wire::Listen{id_, std::move(subject), std::move(queue_group)});
}

Client::Route::~Route() {
  if (client_.routes_.erase(id_) > 0) client_.wire_->submit(Wire::Forget{id_});
}

Task<> Client::Route::drain() {
  if (!ended_ && !std::exchange(draining_, true)) client_.wire_->submit(Wire::Drain{id_});
  const TimePoint deadline = deadline_in(kPatience);
  while (!ended_ && now() < deadline) co_await changed_.wait(deadline);
}

void Client::Route::end() {
  ended_ = true;
  changed_.notify();
}

Task<Status> Client::connect() {
  if (state_ == State::kDown) {
    const TimePoint known = dialed_at_;
    co_await sleep_until(known + kBetweenDials);
    if (dialed_at_ == known) dial();  // else share the try of whoever woke first
  }
  while (state_ == State::kConnecting) {
    const bool woken = co_await state_changed_.wait(dialed_at_ + kPatience);
    if (!woken && state_ == State::kConnecting) lose(Error::timeout("no answer"));
  }
  co_return state_ == State::kUp ? Status{} : loss_;
}

void Client::send(Packet packet) {
  if (state_ == State::kUp) wire_->submit(std::move(packet));
}

Task<std::vector<Client::Answer>> Client::ask_all(std::vector<Packet> requests) {
  std::vector<Answer> answers;
  if (requests.empty()) co_return answers;
  if (state_ != State::kUp) {
    const Status connected = co_await connect();
    if (!connected) co_return std::vector<Answer>(requests.size(), connected.error());
  }
  Call call(*this, requests.size());
  std::int64_t number = call.first;
  for (Packet& request : requests) {
    request.reply = inbox_ + std::to_string(number++);
    send(std::move(request));
  }
  co_await call.done.wait(deadline_in(kPatience));
  if (call.missing > 0) call.fail(Error::timeout("NATS at " + endpoint_.hosts + ": no answer"));
  answers.reserve(call.answers.size());
  for (std::optional<Answer>& answer : call.answers) {
    if (answer) answers.push_back(std::move(*answer));
  }
  co_return answers;
}

Task<Client::Answer> Client::ask(Packet request) {
  std::vector<Packet> requests;
  requests.push_back(std::move(request));
  std::vector<Answer> answers = co_await ask_all(std::move(requests));
  co_return std::move(answers.front());
}

void Client::dial() {
  state_ = State::kConnecting;
  dialed_at_ = now();
  inbox_ = fmt::format("_INBOX.{:016x}.", random_bits());
  wire_.emplace(endpoint_, [this](Wire::Event& event) {
    if (state_ != State::kDown) std::visit([this](auto& which) { handle(which); }, event);
  });
  wire_->submit(Wire::Listen{kInbox, inbox_ + "*", ""});
}

void Client::lose(const Error& error) {
  loss_ = error.in("NATS at " + endpoint_.hosts);
  if (ever_up_) loss_.kind = Error::Kind::kUnavailable;
  state_ = State::kDown;
  state_changed_.notify();
  for (const auto& [first, call] : calls_) call->fail(loss_);
  for (const auto& [id, route] : std::exchange(routes_, {})) route->end();
}

void Client::answer(std::string_view reply, Answer answer) {
  if (!reply.starts_with(inbox_)) return;
  const std::int64_t number = parse_integer(reply.substr(inbox_.size())).value_or(-1);
  const auto after = calls_.upper_bound(number);
  if (after == calls_.begin()) return;
  Call& call = *std::prev(after)->second;
  call.fill(static_cast<std::size_t>(number - call.first), std::move(answer));
}

void Client::handle(const Wire::Connected& /*connected*/) {
  state_ = State::kUp;
  ever_up_ = true;
  state_changed_.notify();
}

void Client::handle(Wire::Arrived& arrived) {
  if (arrived.route == kInbox) {
    const std::string subject = std::move(arrived.packet.subject);
    answer(subject, std::move(arrived.packet));
  } else if (const auto found = routes_.find(arrived.route); found != routes_.end()) {
    found->second->handler_(arrived.packet);
  }
}

void Client::handle(const Wire::Refused& refused) { answer(refused.reply, refused.error); }

void Client::handle(const Wire::Ended& ended) {
  const auto found = routes_.find(ended.route);
  const bool known = found != routes_.end();
  if (known && found->second->draining_) {
    found->second->end();
  } else if (known || ended.route == kInbox) {
    lose(Error::unavailable("the connection was lost"));
  }
}

void Client::handle(const Wire::Failed& failed) { lose(failed.error); }

bool unheard(const Client::Answer& answer) {
  if (!answer) return false;
  const auto status = answer->headers.find("Status");
  return status != answer->headers.end() && status->second == "503";
}

}  // namespace pillion::broker::jetstream
