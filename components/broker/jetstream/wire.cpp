#include "components/broker/jetstream/wire.h"

#include <condition_variable>
#include <cstdlib>
#include <cstring>
#include <map>
#include <mutex>
#include <span>
#include <thread>

#include "components/async/loop.h"
#include "components/base/log.h"
#include "components/broker/jetstream/library.h"

namespace pillion::broker::jetstream {
namespace {

constexpr std::int64_t kPatienceMs = 5000;
// How far the library's threads may run ahead of the loop.
constexpr std::size_t kMostUnreadBytes = std::size_t{4} << 20U;

template <class T>
using Owned = std::unique_ptr<T, void (*)(T*)>;

// The failure of this thread's last call into the library.
Error failure(natsStatus status) {
  natsStatus last = NATS_OK;
  const char* detail = nats().nats_GetLastError(&last);
  std::string text =
      detail != nullptr && last == status ? detail : nats().natsStatus_GetText(status);
  if (const std::size_t end = text.find("): "); text.starts_with('(') && end != std::string::npos) {
    text.erase(0, end + 3);  // a place in the library's source
  }
  // Under TLS 1.3 a refusal comes after the handshake, and the library loses its reason.
  if (text == "Expected 'PONG', got ''") {
    return Error::unavailable(
        "it hung up during login, as it does on a bad or missing client certificate");
  }
  const bool lasting = status == NATS_CONNECTION_AUTH_FAILED || status == NATS_MAX_PAYLOAD ||
                       status == NATS_SECURE_CONNECTION_WANTED ||
                       text.find(":depth=") != std::string::npos;  // a certificate failed its check
  return lasting ? Error::invalid(text) : Error::unavailable(text);
}

natsStatus give_jwt(char** jwt, char** /*error*/, void* endpoint) {
  *jwt = strdup(static_cast<const Endpoint*>(endpoint)->jwt.c_str());
  return NATS_OK;
}

natsStatus sign(char** /*error*/, unsigned char** signature, int* size, const char* nonce,
                void* endpoint) {
  return nats().nats_Sign(static_cast<const Endpoint*>(endpoint)->seed.c_str(), nonce, signature,
                          size);
}

// The server names a missing permission here alone; the request itself only times out.
void log_trouble(natsConnection* connection, natsSubscription* /*subscription*/, natsStatus status,
                 void* /*closure*/) {
  const char* text = nats().natsStatus_GetText(status);
  if (status == NATS_NOT_PERMITTED) nats().natsConnection_GetLastError(connection, &text);
  log::warn("NATS: {}", text);
}

// The options point into `endpoint`.
Result<Owned<natsOptions>> options_for(const Endpoint& endpoint) {
  natsOptions* made = nullptr;
  natsStatus status = nats().natsOptions_Create(&made);
  Owned<natsOptions> options(made, nats().natsOptions_Destroy);
  const auto set = [&](auto setter, auto... values) {
    if (status == NATS_OK) status = setter(made, values...);
  };
  std::vector<const char*> urls;
  urls.reserve(endpoint.urls.size());
  for (const std::string& url : endpoint.urls) urls.push_back(url.c_str());
  set(nats().natsOptions_SetServers, urls.data(), static_cast<int>(urls.size()));
  set(nats().natsOptions_SetName, endpoint.client_name.c_str());
  set(nats().natsOptions_SetAllowReconnect, false);
  set(nats().natsOptions_SetPingInterval, kPatienceMs);
  set(nats().natsOptions_SetWriteDeadline, kPatienceMs);
  set(nats().natsOptions_SetErrorHandler, log_trouble, nullptr);
  if (endpoint.tls) set(nats().natsOptions_SetSecure, true);
  if (!endpoint.token.empty()) set(nats().natsOptions_SetToken, endpoint.token.c_str());
  if (!endpoint.jwt.empty()) {
    void* closure = const_cast<Endpoint*>(&endpoint);
    set(nats().natsOptions_SetUserCredentialsCallbacks, give_jwt, closure, sign, closure);
  }
  if (status != NATS_OK) return failure(status);
  if (!endpoint.certificate_file.empty()) {
    set(nats().natsOptions_LoadCertificatesChain, endpoint.certificate_file.c_str(),
        endpoint.key_file.c_str());
  }
  // The library's words would quote the settings, and someone may have put the key itself there.
  if (status != NATS_OK) {
    return Error::invalid(
        "tls_client_cert and tls_client_key must name the PEM files of a certificate and its key");
  }
  return options;
}

Packet read(natsMsg* message) {
  Packet packet{.subject = nats().natsMsg_GetSubject(message)};
  if (const char* reply = nats().natsMsg_GetReply(message)) packet.reply = reply;
  if (const int size = nats().natsMsg_GetDataLength(message); size > 0) {
    packet.body.assign(nats().natsMsg_GetData(message), static_cast<std::size_t>(size));
  }
  const char** keys = nullptr;
  int count = 0;
  if (nats().natsMsgHeader_Keys(message, &keys, &count) != NATS_OK) return packet;
  const Owned<void> freed(static_cast<void*>(keys), std::free);
  for (const char* key : std::span(keys, static_cast<std::size_t>(count))) {
    const char* value = nullptr;
    if (nats().natsMsgHeader_Get(message, key, &value) == NATS_OK) packet.headers[key] = value;
  }
  return packet;
}

}  // namespace

// All that the loop and the threads share. Whichever of them ends last frees it.
class Wire::Exchange : public std::enable_shared_from_this<Exchange> {
 public:
  explicit Exchange(std::function<void(Event&)> handler) : handler_(std::move(handler)) {}

  void submit(Command command) {
    {
      const std::scoped_lock lock(mutex_);
      commands_.push_back(std::move(command));
    }
    has_commands_.notify_one();
  }

  // Waits for commands; none once it is closed.
  std::vector<Command> take() {
    std::unique_lock lock(mutex_);
    has_commands_.wait(lock, [this] { return closed_ || !commands_.empty(); });
    if (closed_) return {};
    return std::exchange(commands_, {});
  }

  void report(Event event, std::size_t bytes = 0) {
    std::unique_lock lock(mutex_);
    progressed_.wait(lock, [this] { return closed_ || unread_bytes_ < kMostUnreadBytes; });
    if (closed_) return;
    if (events_.empty()) loop_.post([self = shared_from_this()] { self->hand_over(); });
    events_.push_back(std::move(event));
    unread_bytes_ += bytes;
  }

  void set_connected(bool connected) {
    const std::scoped_lock lock(mutex_);
    connected_ = connected;
    progressed_.notify_all();
  }

  // Nothing reaches the loop after this. The thread cannot be joined, since a silent peer may hold
  // it inside the library for any time; but a sound connection ends in a moment, and should be
  // gone before an exiting process tears down OpenSSL.
  void close() {
    std::unique_lock lock(mutex_);
    closed_ = true;
    has_commands_.notify_one();
    progressed_.notify_all();
    progressed_.wait_for(lock, 100ms, [this] { return !connected_; });
  }

 private:
  void hand_over() {
    std::vector<Event> events;
    {
      const std::scoped_lock lock(mutex_);
      if (closed_) return;
      events.swap(events_);
      unread_bytes_ = 0;
    }
    progressed_.notify_all();
    for (Event& event : events) handler_(event);
  }

  Loop& loop_ = Loop::current();
  std::function<void(Event&)> handler_;
  std::mutex mutex_;
  std::condition_variable has_commands_;
  std::condition_variable progressed_;
  std::vector<Command> commands_;
  std::vector<Event> events_;
  std::size_t unread_bytes_ = 0;
  bool connected_ = false;
  bool closed_ = false;
};

// The thread's side.
class Wire::Worker {
 public:
  static void run(const std::shared_ptr<Exchange>& exchange, const Endpoint& endpoint) {
    const Status status = Worker(exchange).serve(endpoint);
    nats().nats_ReleaseThreadMemory();
    exchange->set_connected(false);
    if (!status) exchange->report(Failed{status.error()});
  }

 private:
  // The closure of a subscription's callbacks. The last of them frees it.
  struct Tap {
    std::shared_ptr<Exchange> exchange;
    RouteId route;
  };

  explicit Worker(std::shared_ptr<Exchange> exchange) : exchange_(std::move(exchange)) {}

  Status serve(const Endpoint& endpoint) {
    const auto options = options_for(endpoint);
    if (!options) return options.error();
    natsConnection* made = nullptr;
    natsStatus status = nats().natsConnection_Connect(&made, options->get());
    if (status != NATS_OK) return failure(status);
    connection_.reset(made);
    exchange_->set_connected(true);
    exchange_->report(Connected{});

    for (auto batch = exchange_->take(); !batch.empty(); batch = exchange_->take()) {
      for (const Command& command : batch) {
        status = std::visit([this](const auto& which) { return perform(which); }, command);
        if (status != NATS_OK) return failure(status);
      }
      // Left alone, the library would write a millisecond later. The next batch gathers meanwhile.
      status = nats().natsConnection_FlushTimeout(made, kPatienceMs);
      if (status != NATS_OK) return failure(status);
    }
    return {};
  }

  natsStatus perform(const Packet& packet) {
    natsMsg* made = nullptr;
    natsStatus status = nats().natsMsg_Create(
        &made, packet.subject.c_str(), packet.reply.empty() ? nullptr : packet.reply.c_str(),
        packet.body.data(), static_cast<int>(packet.body.size()));
    const Owned<natsMsg> message(made, nats().natsMsg_Destroy);
    for (const auto& [key, value] : packet.headers) {
      if (status == NATS_OK) status = nats().natsMsgHeader_Set(made, key.c_str(), value.c_str());
    }
    if (status == NATS_OK) status = nats().natsConnection_PublishMsg(connection_.get(), made);
    if (status != NATS_MAX_PAYLOAD) return status;
    exchange_->report(Refused{packet.reply, failure(status)});
    return NATS_OK;
  }

  natsStatus perform(const Listen& listen) {
    auto tap = std::make_unique<Tap>(Tap{exchange_, listen.route});
    natsSubscription* made = nullptr;
    const char* subject = listen.subject.c_str();
    const natsStatus status =
        listen.queue_group.empty()
            ? nats().natsConnection_Subscribe(&made, connection_.get(), subject, arrived, tap.get())
            : nats().natsConnection_QueueSubscribe(&made, connection_.get(), subject,
                                                   listen.queue_group.c_str(), arrived, tap.get());
    if (status != NATS_OK) return status;
    routes_.try_emplace(listen.route, made, nats().natsSubscription_Destroy);
    return nats().natsSubscription_SetOnCompleteCB(made, ended, tap.release());
  }

  natsStatus perform(const Drain& drain) {
    return nats().natsSubscription_Drain(routes_.at(drain.route).get());
  }

  natsStatus perform(const Forget& forget) {
    routes_.erase(forget.route);
    return NATS_OK;
  }

  static void arrived(natsConnection* /*connection*/, natsSubscription* /*subscription*/,
                      natsMsg* message, void* closure) {
    const auto& tap = *static_cast<Tap*>(closure);
    Packet packet = read(message);
    nats().natsMsg_Destroy(message);
    const std::size_t bytes = sizeof(Event) + packet.body.size();
    tap.exchange->report(Arrived{tap.route, std::move(packet)}, bytes);
  }

  static void ended(void* closure) {
    const std::unique_ptr<Tap> tap(static_cast<Tap*>(closure));
    tap->exchange->report(Ended{tap->route});
  }

  std::shared_ptr<Exchange> exchange_;
  Owned<natsConnection> connection_{nullptr, nats().natsConnection_Destroy};
  std::map<RouteId, Owned<natsSubscription>> routes_;
};

Status Wire::prepare(const Endpoint& endpoint) {
  if (!nats().library.status()) return nats().library.status();
  static const natsStatus opened = nats().nats_Open(0);  // its locks never spin
  if (opened != NATS_OK) return failure(opened);
  if (!endpoint.seed.empty()) {
    unsigned char* signature = nullptr;
    int size = 0;
    const natsStatus status = nats().nats_Sign(endpoint.seed.c_str(), "x", &signature, &size);
    const Owned<void> freed(signature, std::free);
    if (status != NATS_OK) return Error::invalid("seedKey is not an NKey seed");
  }
  const auto options = options_for(endpoint);
  return options ? Status{} : options.error();
}

Wire::Wire(Endpoint endpoint, std::function<void(Event&)> handler)
    : exchange_(std::make_shared<Exchange>(std::move(handler))) {
  std::thread(Worker::run, exchange_, std::move(endpoint)).detach();
}

Wire::~Wire() { exchange_->close(); }

void Wire::submit(Command command) { exchange_->submit(std::move(command)); }

}  // namespace pillion::broker::jetstream
