#pragma once

#include <sys/socket.h>

#include <vector>

#include "components/async/socket.h"

namespace pillion {

// An Address as the kernel takes it.
struct Endpoint {
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;

  [[nodiscard]] int family() const { return storage.ss_family; }
  // A non-blocking socket of its family; else -1, with errno set.
  [[nodiscard]] int open_socket() const {
    return ::socket(family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  }
  [[nodiscard]] const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
};

using Endpoints = std::vector<Endpoint>;

// Blocks while a name is looked up.
Result<Endpoints> resolve_now(const Address& address);

// Looks a name up on a thread of its own, which a slow name server may keep past the deadline.
Task<Result<Endpoints>> resolve(const Address& address, TimePoint deadline);

// The failure that an errno stands for.
Error system_failure(int number);

}  // namespace pillion
