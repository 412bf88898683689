#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <functional>

#include "cloudevents/json_writer.h"
#include "components/base/text.h"
#include "sidecar/cli/commands.h"
#include "sidecar/cli/progress.h"
#include "sidecar/cli/subscriptions.h"
#include "sidecar/cli/table.h"
#include "sidecar/cli/terminal.h"

namespace pillion::cli {
namespace {

constexpr std::uint64_t kLettersAtOnce = 250;

using Sequences = std::vector<std::int64_t>;
using LetterVisitor = std::function<void(json::Value letter)>;

std::int64_t sequence_of(json::Value letter) {
  return letter.field("sequence").integer().value_or(0);
}

// The operands after the first, in order and each once.
Attempt<Sequences> named_sequences(const Call& call) {
  Sequences sequences;
  sequences.reserve(call.operands.size());
  for (const std::string& word : std::span(call.operands).subspan(1)) {
    const std::int64_t number = parse_integer(word).value_or(0);
    if (number < 1) return Outcome{kMisused, fmt::format("\"{}\" is no sequence number", word)};
    sequences.push_back(number);
  }
  std::ranges::sort(sequences);
  sequences.erase(std::unique(sequences.begin(), sequences.end()), sequences.end());
  return sequences;
}

// Visits up to `limit` letters, oldest first.
Task<Outcome> read_letters(Subscription& from, std::int64_t after, std::uint64_t limit,
                           const LetterVisitor& visit) {
  for (std::uint64_t seen = 0; seen < limit;) {
    const std::string route = from.route(fmt::format("dead-letters?after={}&limit={}", after,
                                                     std::min(kLettersAtOnce, limit - seen)));
    const Attempt<json::Value> page = co_await from.remote.ask("GET", route, json::Type::kObject);
    if (!page) co_return page.error();
    for (const json::Value& letter : page->field("items").elements()) {
      visit(letter);
      ++seen;
    }
    const std::int64_t next = page->field("next").integer().value_or(0);
    if (next <= after) break;
    after = next;
  }
  co_return Outcome{};
}

// The same from the start, under a progress bar that moves once for each page.
Task<Outcome> read_with_progress(Subscription& from, std::uint64_t limit,
                                 const LetterVisitor& visit) {
  Progress progress("Reading", std::min(limit, from.dead_letters));
  std::uint64_t seen = 0;
  const LetterVisitor counting = [&](json::Value letter) {
    visit(letter);
    if (++seen % kLettersAtOnce == 0) progress.show(seen);
  };
  co_return co_await read_letters(from, 0, limit, counting);
}

Task<Outcome> list_as_json(Subscription& from, std::uint64_t limit) {
  bool first = true;
  const LetterVisitor write = [&](json::Value letter) {
    print((std::exchange(first, false) ? "[\n" : ",\n") + json_text(letter.text()));
  };
  const Outcome read = co_await read_letters(from, 0, limit, write);
  if (read.code == 0) print(first ? "[]\n" : "\n]\n");
  co_return read;
}

Task<Outcome> list_letters(const Call& call) {
  const Attempt<std::uint64_t> limit = call.count("--limit");
  if (!limit) co_return limit.error();
  Attempt<Subscription> chosen = co_await choose_subscription(call);
  if (!chosen) co_return chosen.error();
  if (call.is_on("--json")) co_return co_await list_as_json(*chosen, *limit);

  Table table({"SEQUENCE", "TIME", "ATTEMPTS", "REASON", "DATA"});
  const LetterVisitor add = [&](json::Value letter) {
    const std::string time = letter.field("time").string();
    const std::size_t dot = time.find('.');
    table.add({std::to_string(sequence_of(letter)),
               dot == std::string::npos ? time : time.substr(0, dot) + 'Z',
               std::string(letter.field("attempts").text()),
               clipped(printable(letter.field("reason").string()), 80),
               clipped(payload_text(letter.field("event")), 120)});
  };
  const Outcome read = co_await read_with_progress(*chosen, *limit, add);
  if (read.code != 0) co_return read;
  if (table.empty()) co_return Outcome{0, chosen->id + " has no dead letters"};
  table.show(2);
  co_return Outcome{};
}

std::string describe_letter(json::Value letter) {
  return fmt::format("Sequence: {}\nTime:     {}\nAttempts: {}\nReason:   {}\nMetadata: {}\n\n{}\n",
                     sequence_of(letter), printable(letter.field("time").string()),
                     json_text(letter.field("attempts").text()),
                     printable(letter.field("reason").string()),
                     json_text(letter.field("metadata").text(), {.readable = true}),
                     json_text(letter.field("event").text(), {.indented = true, .readable = true}));
}

Task<Outcome> show_letter(const Call& call) {
  const Attempt<Sequences> named = named_sequences(call);
  if (!named) co_return named.error();
  Attempt<Subscription> chosen = co_await choose_subscription(call);
  if (!chosen) co_return chosen.error();
  const std::int64_t wanted = named->front();
  Outcome outcome{kNotFound, fmt::format("{} has no dead letter {}", chosen->id, wanted)};
  const LetterVisitor write = [&](json::Value letter) {
    if (sequence_of(letter) != wanted) return;
    call.is_on("--json") ? print_json(letter.text()) : print(describe_letter(letter));
    outcome = {};
  };
  const Outcome read = co_await read_letters(*chosen, wanted - 1, 1, write);
  co_return read.code != 0 ? read : outcome;
}

struct Move {
  std::string_view method;
  std::string_view action;
  std::string_view field;  // of the answer
  std::string_view doing;
  std::string_view done;
  bool destroys = false;
};

constexpr Move kRedriving{"POST", "dead-letters/redrive", "redriven", "Redriving", "Redrove"};
constexpr Move kPurging{"DELETE", "dead-letters", "purged", "Purging", "Purged", true};

Task<Outcome> move_in_steps(Subscription& from, const Move& move, const Sequences& sequences,
                            std::uint64_t& moved) {
  Progress progress(move.doing, sequences.size());
  const std::string route = from.route(move.action);
  for (std::size_t at = 0; at < sequences.size();) {
    std::string body;
    json::Writer writer(body);
    writer.begin_object().name("sequences").begin_array();
    const std::size_t end = std::min<std::size_t>(at + kLettersAtOnce, sequences.size());
    for (; at < end; ++at) writer.integer(sequences[at]);
    writer.end_array().end_object();
    const Attempt<json::Value> answer =
        co_await from.remote.ask(move.method, route, json::Type::kObject, body);
    if (!answer) co_return answer.error();
    moved += static_cast<std::uint64_t>(answer->field(move.field).integer().value_or(0));
    progress.show(at);
  }
  co_return Outcome{};
}

// "All" is settled first. So a purge takes only what the user was asked about, and a redrive does
// not chase letters that fail again.
Task<Outcome> move_letters(const Call& call, const Move& move) {
  Attempt<Sequences> sequences = named_sequences(call);
  if (!sequences) co_return sequences.error();
  const bool must_ask = move.destroys && !call.is_on("--yes");
  if (must_ask && !can_ask()) co_return Outcome{kMisused, "with no terminal, a purge needs --yes"};
  Attempt<Subscription> chosen = co_await choose_subscription(call);
  if (!chosen) co_return chosen.error();

  const std::size_t named = sequences->size();
  if (named == 0) {
    const LetterVisitor keep = [&](json::Value letter) {
      sequences->push_back(sequence_of(letter));
    };
    const Outcome read = co_await read_with_progress(*chosen, kNoLimit, keep);
    if (read.code != 0) co_return read;
  }
  if (must_ask && !sequences->empty() &&
      !confirm(fmt::format("Delete {} of {} for good?", counted(sequences->size(), "dead letter"),
                           chosen->id))) {
    co_return Outcome{kDeclined, "nothing was purged"};
  }

  std::uint64_t moved = 0;
  const Outcome outcome = co_await move_in_steps(*chosen, move, *sequences, moved);
  report(call, fmt::format(R"({{"{}":{}}})", move.field, moved),
         fmt::format("{} {} of {}", move.done, counted(moved, "dead letter"), chosen->id));
  if (outcome.code != 0 || moved >= named) co_return outcome;
  co_return Outcome{kNotFound, fmt::format("{} of those named did not exist", named - moved)};
}

constexpr auto kLetterListOptions =
    std::to_array<Option>({{"--limit", "N", "Only the oldest N", 'n'}, kJsonOption});
constexpr auto kPurgeOptions = std::to_array<Option>(
    {{"--yes", "", "Do not ask; needed without a terminal", 'y'}, kJsonOption});

}  // namespace

constexpr Command kListDeadLetters{
    .name = "dead-letters list",
    .operands = "SUBSCRIPTION",
    .summary = "List a subscription's dead letters, oldest first",
    .details = kNamingSubscriptions,
    .options = kLetterListOptions,
    .also = Also::kSidecarChoice,
    .examples = "pillion dead-letters list orders --limit 20",
    .run = list_letters,
};

constexpr Command kShowDeadLetter{
    .name = "dead-letters show",
    .operands = "SUBSCRIPTION SEQUENCE",
    .summary = "Show a dead letter in full, with its reason",
    .details = kNamingSubscriptions,
    .options = std::span(&kJsonOption, 1),
    .also = Also::kSidecarChoice,
    .examples = "pillion dead-letters show orders 7",
    .run = show_letter,
};

constexpr Command kRedriveDeadLetters{
    .name = "dead-letters redrive",
    .operands = "SUBSCRIPTION [SEQUENCE...]",
    .summary = "Deliver all or some dead letters again",
    .details = "They reach this subscription alone, with their attempts reset.",
    .options = std::span(&kJsonOption, 1),
    .also = Also::kSidecarChoice,
    .examples =
        "pillion dead-letters redrive orders\n"
        "pillion dead-letters redrive orders 7 9",
    .run = [](const Call& call) { return move_letters(call, kRedriving); },
};

constexpr Command kPurgeDeadLetters{
    .name = "dead-letters purge",
    .operands = "SUBSCRIPTION [SEQUENCE...]",
    .summary = "Delete all or some dead letters, after a question",
    .details = "A dead letter that arrives after the question is kept.",
    .options = kPurgeOptions,
    .also = Also::kSidecarChoice,
    .examples = "pillion dead-letters purge orders 7 --yes",
    .run = [](const Call& call) { return move_letters(call, kPurging); },
};

}  // namespace pillion::cli
