#include "components/async/endpoint.h"

#include <netdb.h>
#include <sys/un.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstring>
#include <system_error>

#include "components/async/blocking_call.h"
#include "components/async/loop.h"

namespace pillion {
namespace {

// A name server that does not answer holds each look-up for many seconds.
constexpr int kMostLookups = 64;
std::atomic<int> running_lookups = 0;

Result<Endpoints> unix_endpoint(const std::string& path) {
  sockaddr_un local{.sun_family = AF_UNIX};
  if (path.size() >= sizeof local.sun_path) {
    return Error::invalid("the path is too long for a Unix socket");
  }
  std::ranges::copy(path, std::begin(local.sun_path));
  Endpoint endpoint{.size = sizeof local};
  std::memcpy(&endpoint.storage, &local, sizeof local);
  return Endpoints{endpoint};
}

Result<Endpoints> ask_resolver(const Address& address, int flags) {
  const addrinfo hints{.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  const char* host = address.host.empty() ? nullptr : address.host.c_str();
  const int code = ::getaddrinfo(host, std::to_string(address.port).c_str(), &hints, &first);
  if (code == EAI_SYSTEM) return system_failure(errno);
  if (code != 0) return Error::unavailable(::gai_strerror(code));
  Endpoints endpoints;
  for (const addrinfo* entry = first; entry != nullptr; entry = entry->ai_next) {
    Endpoint& endpoint = endpoints.emplace_back(Endpoint{.size = entry->ai_addrlen});
    std::memcpy(&endpoint.storage, entry->ai_addr, entry->ai_addrlen);
  }
  ::freeaddrinfo(first);
  return endpoints;
}

}  // namespace

Error system_failure(int number) {
  return Error::unavailable(std::generic_category().message(number));
}

Result<Endpoints> resolve_now(const Address& address) {
  return address.path.empty() ? ask_resolver(address, 0) : unix_endpoint(address.path);
}

Task<Result<Endpoints>> resolve(const Address& address, TimePoint deadline) {
  if (!address.path.empty()) co_return unix_endpoint(address.path);
  if (Result<Endpoints> literal = ask_resolver(address, AI_NUMERICHOST)) co_return literal;

  const Error late = Error::timeout("the name was not looked up in time");
  while (running_lookups >= kMostLookups) {
    if (now() >= deadline) co_return late;
    co_await sleep_for(10ms);
  }
  auto lookup = BlockingCall<Result<Endpoints>>::start([address] {
    Result<Endpoints> endpoints = resolve_now(address);
    --running_lookups;
    return endpoints;
  });
  if (!lookup) co_return lookup.error();
  ++running_lookups;
  const std::optional<Result<Endpoints>> found = co_await lookup->result(deadline);
  co_return found.value_or(late);
}

}  // namespace pillion
