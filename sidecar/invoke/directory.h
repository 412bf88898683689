#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "components/async/socket.h"

namespace pillion::invoke {

// How the sidecars of one machine find each other: each keeps a file with the address of its HTTP
// API in a folder named for its app, and holds a lock on it. A killed sidecar's lock goes with it,
// so its port is never taken for its own once another process has it.
class Directory {
 public:
  explicit Directory(std::string data_folder) : root_(std::move(data_folder) + "/apps") {}
  Directory(const Directory&) = delete;
  Directory& operator=(const Directory&) = delete;
  ~Directory() { withdraw(); }

  // `app` is "<namespace>.<app id>", and safe as a file name.
  Status announce(std::string_view app, const Address& address);
  void withdraw();

  // One of the app's living replicas, at random. Removes the files of dead ones.
  [[nodiscard]] std::optional<Address> find(std::string_view app) const;

 private:
  std::string root_;
  std::string own_file_;
  int own_descriptor_ = -1;
};

}  // namespace pillion::invoke
