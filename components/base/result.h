#pragma once

#include <cassert>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <variant>

namespace pillion {

// An expected failure. The message names the culprit and never holds a secret.
struct Error {
  enum class Kind : std::uint8_t {
    kInvalid,      // the input or the configuration is wrong: trying again cannot help
    kUnavailable,  // the other side is down, busy or out of reach
    kTimeout,      // a deadline passed; whether the work was done is unknown
    kClosed,       // the other side ended the connection in an orderly way
  };

  Kind kind = Kind::kInvalid;
  std::string message;

  static Error invalid(std::string text) { return {Kind::kInvalid, std::move(text)}; }
  static Error unavailable(std::string text) { return {Kind::kUnavailable, std::move(text)}; }
  static Error timeout(std::string text) { return {Kind::kTimeout, std::move(text)}; }

  [[nodiscard]] bool retryable() const { return kind != Kind::kInvalid; }

  // The same failure, as "<context>: <message>".
  [[nodiscard]] Error in(const std::string& context) const {
    return {kind, context + ": " + message};
  }
};

// A value, or the reason why there is none.
template <class T, class E = Error>
class [[nodiscard]] Result {
 public:
  Result(T value) : state_(std::in_place_index<0>, std::move(value)) {}
  Result(E error) : state_(std::in_place_index<1>, std::move(error)) {}

  [[nodiscard]] bool ok() const { return state_.index() == 0; }
  explicit operator bool() const { return ok(); }

  T& operator*() & { return std::get<0>(state_); }
  const T& operator*() const& { return std::get<0>(state_); }
  T&& operator*() && { return std::get<0>(std::move(state_)); }
  T* operator->() { return &**this; }
  const T* operator->() const { return &**this; }

  [[nodiscard]] const E& error() const { return std::get<1>(state_); }

 private:
  std::variant<T, E> state_;
};

// Success, which is the default, or an error.
class [[nodiscard]] Status {
 public:
  Status() = default;
  Status(Error error) : error_(std::move(error)) {}

  [[nodiscard]] bool ok() const { return !error_; }
  explicit operator bool() const { return ok(); }

  [[nodiscard]] const Error& error() const {
    assert(error_);
    return *error_;
  }

 private:
  std::optional<Error> error_;
};

}  // namespace pillion
