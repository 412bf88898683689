#pragma once

#include <optional>

#include "components/async/scope.h"
#include "sidecar/net/http_server.h"

namespace pillion::api {
namespace detail {

template <class T>
Task<> finish_into(Task<T> task, std::optional<T>& result, Latch& done) {
  T value = co_await task;
  result.emplace(std::move(value));
  done.set();
}

inline Task<> notice_hang_up(const net::Request& request, Latch& done) {
  co_await net::until_hung_up(request);
  done.set();
}

}  // namespace detail

// For a long poll: the result of `task`; or nothing, with it cancelled, if the caller leaves first.
template <class T>
Task<std::optional<T>> unless_hung_up(const net::Request& request, Task<T> task) {
  std::optional<T> result;
  Latch done;
  Scope racing;
  racing.spawn(detail::finish_into(std::move(task), result, done));
  racing.spawn(detail::notice_hang_up(request, done));
  co_await done.wait();
  co_return result;
}

}  // namespace pillion::api
