#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace pillion::net {

// Whether HTTP allows the name, and it is none of those that the transport writes and reads for
// itself: Connection, Content-Length, Expect, Host, HTTP2-Settings, Keep-Alive, Proxy-Connection,
// TE, Trailer, Transfer-Encoding and Upgrade.
bool is_header_name(std::string_view name);

// No control character but a tab, and no white space at either end.
bool is_header_value(std::string_view value);

// Letters, digits and "-_." alone, and not a name that gRPC or HTTP/2 keeps for itself.
bool is_grpc_name(std::string_view name);

// Printable ASCII with no space at either end.
bool is_grpc_value(std::string_view value);

// Writes '%', a space at either end and all but printable ASCII as %XX. The result is a legal
// value in HTTP and in gRPC.
std::string percent_encode(std::string_view text);

// The fields of an HTTP message, or gRPC metadata, in order and in one buffer. Whatever is added,
// it holds legal fields alone, so it can neither inject a header nor change a message's framing.
// Names keep their letter case on HTTP/1.1. Any change invalidates views and iterators.
class Headers {
 public:
  struct Field {
    std::string_view name;
    std::string_view value;
  };

  class Iterator {
   public:
    explicit Iterator(std::string_view lines);
    const Field& operator*() const { return field_; }
    Iterator& operator++();
    bool operator==(const Iterator& other) const { return lines_.size() == other.lines_.size(); }

   private:
    std::string_view lines_;
    Field field_;
  };

  // False, with nothing added, unless is_header_name() and is_header_value().
  bool add(std::string_view name, std::string_view value);
  void append(const Headers& other) { lines_ += other.lines_; }
  // Removes every field of that name.
  void remove(std::string_view name);
  // Keeps the buffer.
  void clear() { lines_.clear(); }

  // The first value of that name, in any letter case; get() gives "" where find() gives nothing.
  [[nodiscard]] std::optional<std::string_view> find(std::string_view name) const;
  [[nodiscard]] std::string_view get(std::string_view name) const {
    return find(name).value_or(std::string_view());
  }

  // For gRPC's names that end in "-bin", whose values are held and sent in base64.
  bool add_binary(std::string_view name, std::string_view bytes);
  [[nodiscard]] std::optional<std::string> find_binary(std::string_view name) const;

  [[nodiscard]] bool empty() const { return lines_.empty(); }
  [[nodiscard]] Iterator begin() const { return Iterator(lines_); }
  [[nodiscard]] static Iterator end() { return Iterator({}); }

  // As HTTP/1.1 writes them: "name: value\r\n" for each.
  [[nodiscard]] std::string_view lines() const { return lines_; }

 private:
  std::string lines_;
};

}  // namespace pillion::net
