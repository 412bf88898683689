#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "components/async/socket.h"
#include "components/base/owned.h"

namespace pillion::invoke {

// What a sidecar says of itself. A number that it does not have, or does not know, is 0.
struct Listing {
  std::string app;  // "<namespace>.<app id>", and safe as a file name
  Address address;  // of the HTTP API
  std::uint16_t grpc_port = 0;
  std::uint16_t app_port = 0;
  int pid = 0;  // announce() fills in this and the next
  WallTime started;
};

// How the sidecars of one machine find each other, and the commands find them: each keeps a file
// with its Listing in a folder named for its app, and holds a lock on it. A killed sidecar's lock
// goes with it, so its port is never taken for its own once another process has it.
class Directory {
 public:
  explicit Directory(std::string data_folder) : root_(std::move(data_folder) + "/apps") {}
  Directory(const Directory&) = delete;
  Directory& operator=(const Directory&) = delete;
  ~Directory() { withdraw(); }

  Status announce(const Listing& self);
  void withdraw();

  // The living sidecars, by app and then oldest first. Both remove the files of dead ones.
  [[nodiscard]] std::vector<Listing> list() const;
  // One of the app's living replicas that has an app port, at random.
  [[nodiscard]] std::optional<Address> find(std::string_view app) const;

 private:
  [[nodiscard]] std::vector<Listing> replicas(std::string_view app) const;

  std::string root_;
  std::string own_file_;
  OwnedDescriptor own_descriptor_;
};

}  // namespace pillion::invoke
