#include "sidecar/publish/claim_check.h"

#include <fmt/core.h>

#include <algorithm>

#include "cloudevents/json.h"
#include "cloudevents/json_writer.h"
#include "components/base/log.h"
#include "components/base/random.h"
#include "components/base/text.h"
#include "components/blob/digest.h"
#include "sidecar/publish/options.h"

// A reference is `pillion-claim-check/1 EXPIRY ID SIZE SHA256`. It is no JSON, so a subscriber with
// no store fails on it instead of acking an empty event. It holds no path: the blob's name is made
// of a number and a UUID, in the container that the subscriber's own settings give.
// A second line may hold the message's metadata, as a JSON object.
namespace pillion::publish {
namespace {

constexpr std::string_view kReferenceMark = "pillion-claim-check/";
constexpr std::size_t kLongestReference = 256;
constexpr std::string_view kExpiringBlobs = "pillion-v1-until-";

struct Reference {
  std::int64_t expiry = 0;  // in Unix seconds; 0 for never
  std::string id;
  std::size_t size = 0;
  std::string digest;

  static Result<Reference> parse(std::string_view body);

  [[nodiscard]] std::string text() const {
    return fmt::format("{}1 {} {} {} {}", kReferenceMark, expiry, id, size, digest);
  }
  // A listing gives the blobs that expire in that order, each followed by its pins.
  [[nodiscard]] std::string blob() const {
    return expiry == 0 ? "pillion-v1-kept-" + id
                       : fmt::format("{}{:012}-{}", kExpiringBlobs, expiry, id);
  }
  [[nodiscard]] std::string pin(std::string_view holder) const {
    return fmt::format("{}.pin-{:.32}", blob(), blob::sha256_hex(holder));
  }
};

std::string_view first_line(std::string_view body) { return body.substr(0, body.find('\n')); }

// A time to live has done its work by now, and must not come back to a dead letter.
void enclose(Metadata metadata, std::string& reference) {
  std::erase_if(metadata, [](const auto& pair) { return is_ttl_key(pair.first); });
  if (metadata.empty()) return;
  reference += '\n';
  json::Writer(reference).object(metadata);
}

void restore_enclosed(broker::Message& message) {
  const std::string_view body = message.body;
  const json::Value enclosed = json::parse(body.substr(first_line(body).size())).value;
  if (!enclosed.is(json::Type::kObject)) return;
  for (const auto& [key, value] : enclosed.members()) {
    message.metadata.emplace(key.string(), value.string());
  }
}

bool is_hex_of_size(std::string_view text, std::size_t size) {
  return text.size() == size && text.find_first_not_of("0123456789abcdef-") == std::string::npos;
}

Result<Reference> Reference::parse(std::string_view body) {
  constexpr std::int64_t kLatest = 999'999'999'999;
  body = first_line(body);
  const auto parts = split_list(body.substr(kReferenceMark.size()), ' ');
  if (!parts.empty() && parse_integer(parts[0]) > 1) {
    return Error::invalid("its claim check is of a newer version than this pillion reads");
  }
  if (parts.size() == 5 && is_hex_of_size(parts[2], 36) && is_hex_of_size(parts[4], 64)) {
    const Reference reference{parse_integer(parts[1]).value_or(-1), std::string(parts[2]),
                              static_cast<std::size_t>(parse_integer(parts[3]).value_or(-1)),
                              std::string(parts[4])};
    if (reference.expiry >= 0 && reference.expiry <= kLatest && reference.size <= blob::kLargest &&
        reference.text() == body) {
      return reference;
    }
  }
  return Error::invalid("its claim check is malformed");
}

std::optional<Reference> reference_in(const ClaimCheck& claims, std::string_view body) {
  if (!claims.is_reference(body)) return std::nullopt;
  Result<Reference> reference = Reference::parse(body);
  return reference ? std::optional(std::move(*reference)) : std::nullopt;
}

Error store_failure(const Error& error) {
  return Error::unavailable("the claim check store: " + error.message);
}

}  // namespace

bool ClaimCheck::is_reference(std::string_view body) const {
  return enabled() && body.starts_with(kReferenceMark) &&
         first_line(body).size() <= kLongestReference;
}

std::size_t ClaimCheck::full_size(std::string_view body) const {
  const std::optional<Reference> reference = reference_in(*this, body);
  return reference ? reference->size : body.size();
}

ClaimCheck::Expiry ClaimCheck::expiry(std::string_view body) const {
  const std::optional<Reference> reference = reference_in(*this, body);
  if (!reference || reference->expiry == 0) return std::nullopt;
  return std::chrono::sys_seconds(std::chrono::seconds(reference->expiry));
}

Task<Status> ClaimCheck::check_in(broker::Message& message, Expiry expiry) {
  const std::string& body = message.body;
  if (!enabled() || (body.size() <= options_.threshold && !is_reference(body))) co_return Status{};
  if (body.size() > blob::kLargest) co_return Error::invalid("a claim check holds at most 1 GiB");
  const Semaphore::Permit permit = co_await calls_.acquire();
  const Reference reference{expiry ? expiry->time_since_epoch().count() : 0, random_uuid(),
                            body.size(), blob::sha256_hex(body)};
  const Status put = co_await options_.store->put(reference.blob(), body);
  if (!put) co_return store_failure(put.error());
  message.body = reference.text();
  if (options_.encloses_metadata) enclose(message.metadata, message.body);
  message.body.shrink_to_fit();
  co_return Status{};
}

Task<Status> ClaimCheck::redeem(broker::Message& message) {
  if (!is_reference(message.body)) co_return Status{};
  const Result<Reference> reference = Reference::parse(message.body);
  if (!reference) co_return reference.error();
  const std::string name = reference->blob();
  const Semaphore::Permit permit = co_await calls_.acquire();
  auto found = co_await options_.store->get(name, reference->size + 1);
  if (!found) co_return store_failure(found.error());
  std::optional<std::string>& bytes = *found;
  if (!bytes) co_return Error::invalid(fmt::format("its claim check's blob {} is missing", name));
  if (bytes->size() != reference->size || blob::sha256_hex(*bytes) != reference->digest) {
    co_return Error::invalid(
        fmt::format("its claim check's blob {} is damaged: it does not match its digest", name));
  }
  restore_enclosed(message);
  message.body = std::move(*bytes);
  co_return Status{};
}

Task<Status> ClaimCheck::pin(std::string_view body, std::string holder) {
  const std::optional<Reference> reference = reference_in(*this, body);
  if (!reference || reference->expiry == 0) co_return Status{};
  const Semaphore::Permit permit = co_await calls_.acquire();
  const Status put = co_await options_.store->put(reference->pin(holder), holder);
  if (!put) co_return store_failure(put.error());
  co_return Status{};
}

Task<> ClaimCheck::unpin(std::string_view body, std::string holder) {
  const std::optional<Reference> reference = reference_in(*this, body);
  if (!reference || reference->expiry == 0) co_return;
  const std::string name = reference->pin(holder);
  const Semaphore::Permit permit = co_await calls_.acquire();
  const Status removed = co_await options_.store->remove(name);
  if (!removed) log::warn("{} stays in {}", name, store_failure(removed.error()).message);
}

// A listing is no snapshot, and may miss both pins of a message that moves between two holders.
// So a blob goes only if two listings agree.
Task<Status> ClaimCheck::collect(WallTime time) {
  if (!enabled()) co_return Status{};
  const Result<std::vector<std::string>> first = co_await find_garbage(time);
  if (!first) co_return first.error();
  if (first->empty()) co_return Status{};
  const Result<std::vector<std::string>> second = co_await find_garbage(time);
  if (!second) co_return second.error();
  for (const std::string& name : *second) {
    if (!std::ranges::binary_search(*first, name)) continue;
    const Status removed = co_await options_.store->remove(name);
    if (!removed) co_return store_failure(removed.error());
  }
  co_return Status{};
}

Task<Result<std::vector<std::string>>> ClaimCheck::find_garbage(WallTime time) {
  constexpr std::size_t kMostAtOnce = 100'000;
  const auto due = std::chrono::floor<std::chrono::seconds>(time.time_since_epoch()) -
                   std::chrono::ceil<std::chrono::seconds>(kGrace);
  const std::string first_alive = Reference{.expiry = due.count()}.blob();
  std::vector<std::string> garbage;
  std::string cursor;
  do {
    auto page = co_await options_.store->list(std::string(kExpiringBlobs), cursor);
    if (!page) co_return store_failure(page.error());
    for (std::string& name : page->names) {
      if (name >= first_alive) co_return garbage;
      if (!garbage.empty() && name.starts_with(garbage.back())) {
        garbage.pop_back();
      } else if (garbage.size() == kMostAtOnce) {
        co_return garbage;
      } else if (is_hex_of_size(name.substr(kExpiringBlobs.size()), 12 + 1 + 36)) {
        garbage.push_back(std::move(name));
      }
    }
    cursor = std::move(page->next);
  } while (!cursor.empty());
  co_return garbage;
}

void ClaimCheck::start_collecting() {
  if (enabled() && collecting_.empty()) collecting_.spawn(keep_collecting());
}

Task<> ClaimCheck::keep_collecting() {
  for (;;) {
    const Status collected = co_await collect(wall_time());
    if (!collected) log::warn("expired blobs stay for now in {}", collected.error().message);
    co_await sleep_for(kGrace);
  }
}

}  // namespace pillion::publish
