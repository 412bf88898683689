#include "sidecar/delivery/guards.h"

#include <fmt/core.h>

#include "components/async/scope.h"

namespace pillion::delivery {
namespace {

using Kind = Reply::Kind;

Task<> call_route(Target& target, Call call, std::vector<Reply>& replies) {
  replies = co_await target.deliver(call);
}

Reply as_guards(Reply reply, std::string_view route) {
  // A mistyped guard must not discard everything.
  if (reply.code.http == 404 || reply.kind == Kind::kUndeliverable)
    reply = {Kind::kRetry, reply.reason};
  if (reply.kind != Kind::kSuccess) reply.reason = fmt::format("guard {}: {}", route, reply.reason);
  return reply;
}

// Of several that refuse a parcel, the first in the list decides.
Task<> run_stage(Target& target, const Call& whole, std::span<const std::string> routes,
                 bool guards, std::vector<Reply>& outcome) {
  std::vector<std::size_t> places;
  std::vector<const Parcel*> parcels;
  for (std::size_t i = 0; i < outcome.size(); ++i) {
    if (outcome[i].kind != Kind::kSuccess) continue;
    places.push_back(i);
    parcels.push_back(whole.parcels[i]);
  }
  if (parcels.empty()) co_return;

  std::vector<std::vector<Reply>> answers(routes.size());
  Scope calls;
  for (std::size_t r = 0; r < routes.size(); ++r) {
    Call call = whole;
    call.route = routes[r];
    call.parcels = parcels;
    calls.spawn(call_route(target, call, answers[r]));
  }
  co_await calls.join();

  for (std::size_t r = 0; r < routes.size(); ++r) {
    for (std::size_t i = 0; i < places.size(); ++i) {
      Reply& so_far = outcome[places[i]];
      if (so_far.kind != Kind::kSuccess) continue;
      so_far = guards ? as_guards(std::move(answers[r][i]), routes[r]) : std::move(answers[r][i]);
    }
  }
}

Task<std::vector<Reply>> run_stages(Target& target, const Call& call, const Plan& plan) {
  std::vector<Reply> outcome = call.all({});
  const std::vector<std::string> handler{std::string(call.route)};
  co_await run_stage(target, call, plan.before_guards, true, outcome);
  co_await run_stage(target, call, handler, false, outcome);
  co_await run_stage(target, call, plan.after_guards, true, outcome);
  co_return outcome;
}

}  // namespace

Task<std::vector<Reply>> call_with_guards(Target& target, const Call& call, const Plan& plan) {
  if (plan.before_guards.empty() && plan.after_guards.empty()) return target.deliver(call);
  return run_stages(target, call, plan);
}

}  // namespace pillion::delivery
