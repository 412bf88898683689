#include "sidecar/delivery/controls.h"

#include "components/base/log.h"

namespace pillion::delivery {
namespace {

constexpr std::string_view kPaused = "paused";
constexpr std::string_view kShelved = "shelved";

}  // namespace

Controls::Controls(std::shared_ptr<publish::Pubsub> pubsub, std::string_view topic,
                   std::string_view name)
    : pubsub_(std::move(pubsub)),
      topic_(pubsub_->broker_topic(topic)),
      group_(pubsub_->spec().consumer_id + (name.empty() ? "" : '.' + std::string(name))) {
  if (pubsub_->ledger() != nullptr) shelf_.emplace(*pubsub_->ledger(), ledger_name("waiting"));
}

std::string Controls::ledger_name(std::string_view kind, std::string_view item) const {
  return pubsub_->ledger_name(kind, topic_, group_, item);
}

Task<Status> Controls::follow() {
  if (!shelf_ || !reading_.empty()) co_return Status{};
  const Status status = co_await read();
  if (!status && status.error().retryable()) co_return status;
  // A server that refuses to be a ledger has never been told of a pause.
  if (!status)
    log::debug("cannot read whether topic {} is paused: {}", topic_, status.error().message);
  if (status && reading_.empty()) reading_.spawn(keep_reading());
  co_return Status{};
}

Task<> Controls::until_running() {
  while (pause_) co_await changed_.wait();
}

Task<Status> Controls::set_pause(std::optional<std::string> reason) {
  if (shelf_) {
    const Status written = co_await write(ledger_name(kPaused), reason);
    if (!written) co_return written;
  }
  telling_.cancel();
  pause_ = std::move(reason);
  ++changes_;
  changed_.notify();
  co_return Status{};
}

void Controls::pause_now(std::string reason) {
  if (pause_) return;
  pause_ = std::move(reason);
  if (shelf_) telling_.spawn(keep_telling());
}

Task<Status> Controls::shelve(std::vector<ledger::Placement> placements) {
  if (!shelf_announced_) {
    const Status written = co_await write(ledger_name(kShelved), "1");
    if (!written) co_return written;
    shelf_announced_ = true;
    changed_.notify();
  }
  co_return co_await shelf_->put(std::move(placements));
}

Task<> Controls::until_shelf_announced() {
  while (!shelf_announced_) co_await changed_.wait();
}

Task<Status> Controls::read() {
  const std::uint64_t changes = changes_;
  std::vector<std::string> keys{ledger_name(kPaused), ledger_name(kShelved)};
  const auto values = co_await pubsub_->ledger()->read(std::move(keys));
  if (!values) co_return values.error();
  if (changes == changes_ && telling_.empty()) pause_ = values->front();
  if (values->back()) shelf_announced_ = true;
  changed_.notify();
  co_return Status{};
}

Task<> Controls::keep_reading() {
  for (;;) {
    co_await sleep_until(state::next_second());
    [[maybe_unused]] const Status the_last_word_stands = co_await read();
  }
}

Task<> Controls::keep_telling() {
  for (int failures = 1;; ++failures) {
    const Status written = co_await write(ledger_name(kPaused), pause_);
    ++changes_;
    if (written) co_return;
    if (failures == 1) {
      log::warn("topic {} is paused on this replica alone so far: {}", topic_,
                written.error().message);
    }
    co_await sleep_for(kReconnectBackoff.after(failures));
  }
}

Task<Status> Controls::write(std::string key, ledger::Value value) {
  const Status opened = co_await pubsub_->open();
  if (!opened) co_return opened;
  for (ledger::Exchange change{.key = std::move(key), .desired = std::move(value)};;) {
    const Result<ledger::Value> found = co_await pubsub_->ledger()->exchange(change);
    if (!found) co_return found.error();
    if (*found == change.expected || *found == change.desired) co_return Status{};
    change.expected = *found;
  }
}

}  // namespace pillion::delivery
