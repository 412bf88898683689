// The least that a sidecar can cost: it reads each publish, answers it, and writes its body to the
// app. There is no broker, envelope, check or metric. It takes the sidecar's flags, and uses two.

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <cstdio>
#include <cstdlib>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>

namespace {

constexpr std::string_view kAccepted = "HTTP/1.1 204 No Content\r\n\r\n";

template <class T>
T checked(T result, const char* what) {
  if (result >= 0) return result;
  std::perror(what);
  std::_Exit(1);
}

// 0 if `text` has no such label.
std::size_t number_after(std::string_view label, std::string_view text) {
  std::size_t number = 0;
  if (const std::size_t at = text.find(label); at != std::string_view::npos) {
    std::from_chars(text.begin() + at + label.size(), text.end(), number);
  }
  return number;
}

// Listens or connects, on loopback. Its writes block, which is all the flow control there is.
int open_socket(std::size_t port, decltype(::connect) attach) {
  const int socket = checked(::socket(AF_INET, SOCK_STREAM, 0), "socket");
  const int on = 1;
  ::setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  ::setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  const sockaddr_in address{.sin_family = AF_INET,
                            .sin_port = htons(static_cast<std::uint16_t>(port)),
                            .sin_addr = {htonl(INADDR_LOOPBACK)}};
  checked(attach(socket, reinterpret_cast<const sockaddr*>(&address), sizeof address), "attach");
  return socket;
}

class Relay {
 public:
  Relay(std::size_t own_port, std::size_t app_port)
      : listener_(open_socket(own_port, ::bind)), app_port_(app_port) {
    checked(::listen(listener_, SOMAXCONN), "listen");
    watch(listener_);
  }

  [[noreturn]] void run() {
    for (std::array<epoll_event, 256> events{};;) {
      const int count = checked(::epoll_wait(epoll_, events.data(), events.size(), -1), "epoll");
      for (const epoll_event& event : std::span(events).first(static_cast<std::size_t>(count))) {
        event.data.fd == listener_ ? accept() : read(event.data.fd);
      }
    }
  }

 private:
  // Each has a connection of its own to the app, so a write carries one message.
  struct Publisher {
    std::string input;
    int app = -1;
  };

  void watch(int socket) const {
    epoll_event event{.events = EPOLLIN, .data = {.fd = socket}};
    checked(::epoll_ctl(epoll_, EPOLL_CTL_ADD, socket, &event), "epoll_ctl");
  }

  void accept() {
    const int socket = checked(::accept(listener_, nullptr, nullptr), "accept");
    publishers_[socket] = {};
    watch(socket);
  }

  void read(int socket) {
    const ssize_t count = ::recv(socket, buffer_.data(), buffer_.size(), 0);
    if (count <= 0) {
      publishers_.erase(socket);
      ::close(socket);
      return;
    }
    const auto found = publishers_.find(socket);
    if (found == publishers_.end()) return;  // the app's answer
    std::string& input = found->second.input;
    input.append(buffer_.data(), static_cast<std::size_t>(count));
    const std::size_t blank_line = input.find("\r\n\r\n");
    if (blank_line == std::string::npos) return;
    const std::string_view head = std::string_view(input).substr(0, blank_line + 4);
    const std::size_t length = number_after("Content-Length: ", head);
    if (input.size() < head.size() + length) return;
    if (length > 0) forward(found->second, std::span(input).subspan(head.size(), length));
    ::send(socket, kAccepted.data(), kAccepted.size(), MSG_NOSIGNAL);
    input.clear();
  }

  void forward(Publisher& publisher, std::span<char> body) {
    if (publisher.app < 0) watch(publisher.app = open_socket(app_port_, ::connect));
    head_ = "POST /events HTTP/1.1\r\nHost: localhost\r\nContent-Length: ";
    head_.append(std::to_string(body.size())).append("\r\n\r\n");
    const std::array<iovec, 2> parts{{{head_.data(), head_.size()}, {body.data(), body.size()}}};
    checked(::writev(publisher.app, parts.data(), parts.size()), "writev");
  }

  int epoll_ = checked(::epoll_create1(0), "epoll_create1");
  int listener_;
  std::size_t app_port_;
  std::unordered_map<int, Publisher> publishers_;
  std::array<char, std::size_t{256} << 10U> buffer_;
  std::string head_;
};

}  // namespace

int main(int argc, char** argv) {
  std::string flags;
  for (const char* flag : std::span(argv, static_cast<std::size_t>(argc))) flags += flag;
  Relay(number_after("--dapr-http-port=", flags), number_after("--app-port", flags)).run();
}
