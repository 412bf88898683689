#include "sidecar/cli/ports.h"

#include <fmt/core.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstring>

namespace pillion::cli {
namespace {

// Binds to every address of the socket's family, and gives the port; 0 on failure.
template <class SocketAddress>
std::uint16_t bind_everywhere(int socket, SocketAddress address, in_port_t SocketAddress::*port) {
  const int yes = 1;
  const int no = 0;
  setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes);
  setsockopt(socket, IPPROTO_IPV6, IPV6_V6ONLY, &no, sizeof no);
  auto* any = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  if (bind(socket, any, size) != 0 || getsockname(socket, any, &size) != 0) return 0;
  return ntohs(address.*port);
}

}  // namespace

Result<std::uint16_t> Ports::reserve(std::uint16_t port) {
  if (sockets_.contains(port)) return Error::invalid(fmt::format("port {} is named twice", port));
  OwnedDescriptor holder(socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0));
  std::uint16_t bound = 0;
  if (holder) {
    bound = bind_everywhere(holder.number(), sockaddr_in6{AF_INET6, htons(port)},
                            &sockaddr_in6::sin6_port);
  } else {
    holder = OwnedDescriptor(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
    bound =
        bind_everywhere(holder.number(), sockaddr_in{AF_INET, htons(port)}, &sockaddr_in::sin_port);
  }
  if (bound == 0) return Error::unavailable(fmt::format("port {}: {}", port, std::strerror(errno)));
  sockets_.emplace(bound, std::move(holder));
  return bound;
}

}  // namespace pillion::cli
