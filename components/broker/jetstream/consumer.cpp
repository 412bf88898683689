#include "components/broker/jetstream/consumer.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

#include "cloudevents/json.h"
#include "components/async/scope.h"
#include "components/base/log.h"
#include "components/base/random.h"
#include "components/broker/jetstream/hand.h"

namespace pillion::broker::jetstream {
namespace {

// Reached only where maxAckPending, which is 1,000 by default, is larger or unlimited.
constexpr std::int64_t kMostWaiting = 20'000;
constexpr std::size_t kMostRecalled = 2000;
// Nothing tells a listener that its consumer was deleted, so an idle one asks.
constexpr Duration kIdleCheck = 5s;
constexpr Duration kCatchUpCheck = 200ms;
constexpr Duration kClosePatience = 3s;
constexpr Duration kBetweenRescueChecks = 1min;
constexpr std::size_t kMostRescuedAtOnce = 8;

constexpr const char* word_for(Verdict verdict) {
  if (verdict == Verdict::kAck) return "+ACK";
  return verdict == Verdict::kRelease ? "-NAK" : "+TERM";
}

// What a consumer hands back when it stops listening.
enum class Surrender : std::uint8_t { kNothing, kWaiting, kAll };

class PushConsumer final : public Consumer {
 public:
  PushConsumer(Client& client, Catalog& catalog, ConsumerOptions options)
      : client_(client), catalog_(catalog), options_(std::move(options)) {}

  Task<Status> start() {
    const Status attached = co_await attach();
    if (!attached) co_return attached;
    catalog_.compare(durable_, options_);
    keeper_.spawn(keep_leases());
    if (options_.exclusive) client_.send({.subject = takeover_subject(), .body = identity_});
    co_return attached;
  }

  Task<Result<std::vector<Delivery>>> receive(std::size_t limit) override {
    for (;;) {
      if (!paused_ && route_ && route_->ended()) {
        route_.reset();
        co_return client_.loss();
      }
      const bool ready = hand_.waiting() > 0 && !catching_up_;
      Status status;
      if (!given_up_.empty() && (route_ || paused_)) {
        status = co_await rescue();
      } else if (ready && (route_ || paused_)) {
        std::vector<Delivery> deliveries = hand_.take(limit);
        if (!deliveries.empty()) co_return deliveries;
        status = co_await restore_bodies(limit);
      } else if (!route_ || paused_ || now() >= next_check_) {
        status = co_await attach();
      } else {
        co_await changed_.wait(next_check_);
      }
      if (!status) co_return status.error();
    }
  }

  Task<Status> settle(DeliveryId id, Settlement settlement) override {
    if (!hand_.holds(id)) co_return Error::unavailable("another replica has taken over");
    if (settlement.verdict == Verdict::kRelease && is_last(hand_.claim(id))) {
      hand_.put_back(id, now());
      changed_.notify();
      co_return Status{};
    }
    Hand::Claim claim = hand_.remove(id);
    const auto forget = [this](const Position* position) { acking_.erase(*position); };
    std::unique_ptr<const Position, decltype(forget)> acking(nullptr, forget);
    if (options_.exclusive && settlement.verdict != Verdict::kRelease) {
      acking_.insert(claim.receipt.position);
      acking.reset(&claim.receipt.position);
    }
    Packet ack{.subject = std::move(claim.ack_subject), .body = word_for(settlement.verdict)};
    const Client::Answer answer = co_await client_.ask(std::move(ack));
    if (unheard(answer)) co_return Error::unavailable("consumer " + durable_.name + " is away");
    co_return answer ? Status{} : answer.error();
  }

  Task<> close() override {
    takeovers_.reset();
    keeper_.cancel();
    pausing_.cancel();
    co_await before(deadline_in(kClosePatience), leave());
    route_.reset();
    rescues_.reset();
  }

  Task<std::optional<std::uint64_t>> backlog() override {
    const auto found = co_await catalog_.find(durable_.stream, durable_.name);
    if (!found || !*found) co_return std::nullopt;
    co_return static_cast<std::uint64_t>((*found)->unacked + (*found)->undelivered);
  }

 private:
  // Finds or creates the consumer, and listens where it delivers unless we do already.
  Task<Status> attach() {
    co_await pausing_.join();
    const std::uint64_t known_gaps = gaps_;  // the answer may be older than any later one
    Result<Durable> found = co_await catalog_.provide_durable(options_);
    if (found && found->max_deliver > 0) co_await prepare_rescue(*found);
    co_await pausing_.join();
    if (!found) co_return found.error();
    const bool listening =
        route_ && !route_->ended() && found->deliver_subject == durable_.deliver_subject;
    if (!listening && found->bound && found->queue_group.empty()) {
      co_return Error::unavailable("consumer " + found->name +
                                   " has no queue group, and another replica is using it");
    }
    if (options_.exclusive &&
        (found->max_ack_pending <= 0 || found->max_ack_pending > kMostWaiting)) {
      co_return Error::invalid(
          fmt::format("ordering needs a maxAckPending of at most {} on consumer {}", kMostWaiting,
                      found->name));
    }
    durable_ = std::move(*found);
    if (!listening) listen();
    if (rescue_ && (!rescues_ || rescues_->ended())) {
      const auto on_notice = [this](Packet& packet) { note_given_up(packet); };
      rescues_.emplace(client_, rescue_->deliver_subject, rescue_->queue_group, on_notice,
                       changed_);
    }
    // The server sends new messages while older ones sit out another's lease. Order needs them all.
    const bool was_catching_up = catching_up_;
    catching_up_ =
        options_.exclusive &&
        (gaps_ != known_gaps || hand_.count_through(durable_.last_delivered) < durable_.unacked);
    if (catching_up_ && was_catching_up) recall();
    next_serial_ = std::max(listening ? next_serial_ : 0, durable_.last_serial + 1);
    next_check_ = deadline_in(catching_up_ ? kCatchUpCheck : kIdleCheck);
    co_return Status{};
  }

  // Before anyone listens, since only then does the server give a message up.
  Task<> prepare_rescue(Durable durable) {
    // A missing permission shows only as a timeout, which must not recur while messages flow.
    if (route_ && (!rescue_ || now() < next_rescue_check_)) co_return;
    next_rescue_check_ = deadline_in(kBetweenRescueChecks);
    Result<Durable> provided = co_await catalog_.provide_rescue(durable);
    if (provided) {
      rescue_ = std::move(*provided);
    } else if (!rescue_ && !std::exchange(warned_, true)) {
      log::warn(
          "consumer {} of stream {} can lose messages: restarts count towards its maxDeliver, and "
          "what it gives up on cannot be kept: {}",
          durable.name, durable.stream, provided.error().message);
    }
  }

  void note_given_up(Packet& notice) {
    const std::optional<Receipt> receipt = Receipt::parse(notice.reply);
    if (!receipt) return;
    const auto sequence = json::parse(notice.body).value.field("stream_seq").integer();
    // One that names no message finds none, and is then dropped like any other such.
    given_up_[receipt->position] = {sequence.value_or(INT64_MAX), std::move(notice.reply)};
    changed_.notify();
  }

  // Reads what the server has given up on from the stream. To settle it is to settle the notice.
  Task<Status> rescue() {
    std::vector<Position> notices;
    std::vector<std::int64_t> sequences;
    for (const auto& [position, notice] : given_up_) {
      if (notices.size() == kMostRescuedAtOnce) break;
      notices.push_back(position);
      sequences.push_back(notice.sequence);
    }
    auto messages = co_await catalog_.read(durable_.stream, std::move(sequences));
    if (!messages) co_return messages.error();
    for (std::size_t i = 0; i < notices.size(); ++i) {
      const auto entry = given_up_.extract(notices[i]);
      if (!entry) continue;  // it was handed back meanwhile
      Notice& notice = entry.mapped();
      std::optional<Catalog::Stored>& stored = (*messages)[i];
      // A message that is younger than its notice belongs to a new stream of the same name.
      if (stored && stored->stored_at <= notices[i].stored_at) {
        const Receipt receipt{.position = {notice.sequence, stored->stored_at}};
        hand_.add({receipt, std::move(notice.ack_subject)}, message_of(stored->packet), now());
        holding_.notify();
      } else {
        log_removed(notice.sequence);
        client_.send({.subject = notice.ack_subject, .body = word_for(Verdict::kAck)});
      }
    }
    co_return Status{};
  }

  void log_removed(std::int64_t sequence) const {
    log::warn("stream {} removed message {} before consumer {} had handled it", durable_.stream,
              sequence, durable_.name);
  }

  [[nodiscard]] Message message_of(Packet& packet) const {
    Message message{.topic = options_.topic,
                    .body = std::move(packet.body),
                    .metadata = metadata_of(std::move(packet.headers))};
    message.metadata.insert_or_assign("Topic", std::move(packet.subject));
    return message;
  }

  void listen() {
    const auto on_takeover = [this](const Packet& packet) { make_way(packet.body); };
    takeovers_.emplace(client_, takeover_subject(), "", on_takeover, changed_);
    const auto on_delivery = [this](Packet& packet) { arrived(packet); };
    route_.emplace(client_, durable_.deliver_subject, durable_.queue_group, on_delivery, changed_);
    paused_ = false;
  }

  // Has the server send again, at once, whatever unacked message is not here. Else each would sit
  // out a lease, and as often as it is dealt to a listener that has vanished unnoticed: order would
  // wait for minutes. The server ignores the sequences that are not unacked.
  void recall() {
    if (durable_.max_deliver > 0) return;  // it would use up attempts
    for (const std::int64_t sequence :
         hand_.absent(durable_.acked_through, durable_.last_delivered, kMostRecalled)) {
      client_.send({.subject = fmt::format("$JS.ACK.{}.{}.1.{}.{}.0.0", durable_.stream,
                                           durable_.name, sequence, durable_.last_serial),
                    .body = word_for(Verdict::kRelease)});
    }
  }

  // Where an exclusive consumer announces itself. JetStream has no way to take a message from a
  // replica that renews its lease, so the replicas give way by themselves.
  [[nodiscard]] std::string takeover_subject() const {
    return durable_.deliver_subject + ".pillion-v1-takeover";
  }

  void make_way(const std::string& heir) {
    if (heir == identity_) return;
    pausing_.cancel();
    pause(Surrender::kAll);
  }

  void arrived(Packet& packet) {
    const std::optional<Receipt> receipt = Receipt::parse(packet.reply);
    if (!receipt) return answer_flow_control(packet);
    if (options_.exclusive && receipt->serial > next_serial_) {  // one was dropped on its way
      ++gaps_;
      catching_up_ = true;
      next_check_ = now();
    }
    next_serial_ = std::max(next_serial_, receipt->serial + 1);
    if (!catching_up_) next_check_ = deadline_in(kIdleCheck);

    // A repeat that crossed its ack would be counted in the place of a message that is missing.
    if (acking_.contains(receipt->position)) return;
    hand_.add({*receipt, std::move(packet.reply)}, message_of(packet), now());
    holding_.notify();
    changed_.notify();
    if (hand_.waiting() > kMostWaiting) pause(Surrender::kNothing);
  }

  // A heartbeat repeats a request for flow control that went unanswered.
  void answer_flow_control(const Packet& packet) {
    const auto stalled = packet.headers.find("Nats-Consumer-Stalled");
    const std::string& subject = stalled == packet.headers.end() ? packet.reply : stalled->second;
    if (subject.starts_with("$JS.FC.")) client_.send({.subject = subject});
  }

  Task<Status> restore_bodies(std::size_t limit) {
    const std::vector<Position> positions = hand_.bodiless(limit);
    std::vector<std::int64_t> sequences(positions.size());
    std::ranges::transform(positions, sequences.begin(), &Position::sequence);
    auto bodies = co_await catalog_.read(durable_.stream, std::move(sequences));
    if (!bodies) co_return bodies.error();
    for (std::size_t i = 0; i < positions.size(); ++i) {
      if (std::optional<Catalog::Stored>& stored = (*bodies)[i]) {
        hand_.restore(positions[i], std::move(stored->packet.body));
      } else {
        log_removed(positions[i].sequence);
        hand_.remove_waiting(positions[i]);
      }
    }
    co_return Status{};
  }

  Task<> keep_leases() {
    for (;;) {
      while (hand_.empty()) co_await holding_.wait();
      const Duration period = std::max<Duration>(durable_.lease / 4, 10ms);
      co_await sleep_for(period);
      if (hand_.empty()) continue;
      const Status connected = co_await client_.connect();
      if (!connected) continue;
      for (std::string& subject : hand_.renew(now() - period, now())) {
        client_.send({.subject = std::move(subject), .body = "+WPI"});
      }
      // The server deals messages out at random, so a stalled replica would come to hold them all.
      // Where it counts deliveries towards a limit, handing them back would use up their attempts.
      const bool shared =
          !durable_.queue_group.empty() && !options_.exclusive && !options_.ephemeral;
      if (shared && hand_.waiting_since() < now() - durable_.lease) {
        pause(durable_.max_deliver > 0 ? Surrender::kNothing : Surrender::kWaiting);
      }
    }
  }

  // Stops listening until receive() finds that nothing waits.
  void pause(Surrender surrender) {
    if (!pausing_.empty() || (paused_ && surrender == Surrender::kNothing)) return;
    paused_ = true;
    pausing_.spawn(step_aside(surrender));
  }

  Task<> step_aside(Surrender surrender) {
    co_await drain();
    route_.reset();
    rescues_.reset();
    if (surrender == Surrender::kWaiting) co_await release(hand_.remove_all_waiting());
    if (surrender == Surrender::kAll) co_await release(remove_all());
  }

  Task<> drain() {
    if (route_) co_await route_->drain();
    if (rescues_) co_await rescues_->drain();
  }

  std::vector<Hand::Claim> remove_all() {
    std::vector<Hand::Claim> claims = hand_.remove_all();
    for (auto& [position, notice] : std::exchange(given_up_, {})) {
      claims.push_back({.ack_subject = std::move(notice.ack_subject)});
    }
    return claims;
  }

  Task<> leave() {
    co_await drain();
    if (options_.ephemeral) {
      [[maybe_unused]] const Status removed =
          co_await catalog_.remove(durable_);  // else it expires
    } else {
      co_await release(remove_all());
    }
  }

  // Whatever fails here comes back when its lease ends.
  Task<> release(std::vector<Hand::Claim> claims) {
    std::vector<Packet> naks;
    std::vector<std::int64_t> spent;
    for (Hand::Claim& claim : claims) {
      if (is_last(claim) && !rescue_) spent.push_back(claim.receipt.position.sequence);
      naks.push_back(
          {.subject = std::move(claim.ack_subject), .body = word_for(Verdict::kRelease)});
    }
    if (!spent.empty()) {
      log::error("consumer {} has reached maxDeliver for these unsettled messages of stream {}: {}",
                 durable_.name, durable_.stream, fmt::join(spent, ", "));
    }
    co_await client_.ask_all(std::move(naks));
  }

  // Whether the server would discard the message rather than deliver it again.
  [[nodiscard]] bool is_last(const Hand::Claim& claim) const {
    return durable_.max_deliver > 0 && claim.receipt.deliveries >= durable_.max_deliver;
  }

  // The server's word that it has given a message up.
  struct Notice {
    std::int64_t sequence = 0;  // the message's
    std::string ack_subject;    // the notice's
  };

  Client& client_;
  Catalog& catalog_;
  ConsumerOptions options_;
  std::string identity_ = random_uuid();
  Durable durable_;
  Hand hand_;
  Signal changed_;
  Signal holding_;  // for the keeper of leases, which sleeps while there are none
  std::optional<Client::Route> route_;
  std::optional<Client::Route> takeovers_;
  std::optional<Durable> rescue_;  // see Catalog::provide_rescue()
  std::optional<Client::Route> rescues_;
  std::map<Position, Notice> given_up_;
  TimePoint next_rescue_check_;
  bool warned_ = false;
  bool paused_ = false;
  bool catching_up_ = false;
  std::int64_t next_serial_ = 0;
  std::uint64_t gaps_ = 0;  // seen in the serials
  std::set<Position> acking_;
  TimePoint next_check_;
  Scope pausing_;
  Scope keeper_;
};

}  // namespace

Task<Result<std::unique_ptr<Consumer>>> open_consumer(Client& client, Catalog& catalog,
                                                      ConsumerOptions options) {
  auto consumer = std::make_unique<PushConsumer>(client, catalog, std::move(options));
  const Status started = co_await consumer->start();
  if (!started) co_return started.error();
  co_return std::unique_ptr<Consumer>(std::move(consumer));
}

}  // namespace pillion::broker::jetstream
