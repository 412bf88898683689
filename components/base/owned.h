#pragma once

#include <unistd.h>

#include <memory>
#include <type_traits>
#include <utility>

// Owners of what the system and C libraries hand out.
namespace pillion {

// Gives its object to `kFree` when it goes.
template <class T, auto kFree>
using OwnedPointer = std::unique_ptr<T, std::integral_constant<decltype(kFree), kFree>>;

// Closes a file descriptor when it goes. A negative number stands for none.
class OwnedDescriptor {
 public:
  OwnedDescriptor() = default;
  explicit OwnedDescriptor(int number) : number_(number) {}
  OwnedDescriptor(OwnedDescriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  OwnedDescriptor& operator=(OwnedDescriptor&& other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~OwnedDescriptor() { close(); }

  [[nodiscard]] int number() const { return number_; }
  explicit operator bool() const { return number_ >= 0; }

  void close() {
    if (number_ >= 0) ::close(std::exchange(number_, -1));
  }

 private:
  int number_ = -1;
};

}  // namespace pillion
