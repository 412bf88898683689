#pragma once

#include <cstddef>
#include <cstdio>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "sidecar/cli/command.h"

// Whatever a user or a server wrote passes through printable() or json_text() on its way out.
namespace pillion::cli {

// The same text on one line, with an escape such as \n, \x1b or \u202e for whatever could command
// a terminal or reorder the line, and for bytes that are not UTF-8.
std::string printable(std::string_view text);

struct JsonStyle {
  bool indented = false;  // else on one line
  bool readable = false;  // without the escapes that nothing needs, as of accented letters
};

// The same well-formed JSON, with those characters as JSON's escapes.
std::string json_text(std::string_view json, JsonStyle style = {});

// In columns, of text that is printable.
std::size_t width_of(std::string_view text);
std::string clipped(std::string_view text, std::size_t width);

// Nothing if it is no terminal.
std::optional<std::size_t> terminal_width(std::FILE* stream);

// To standard output, at once. A failure is left in ferror().
void print(std::string_view text);
void print_json(std::string_view json);

// What a command has done, in the form that its caller asked for.
void report(const Call& call, std::string_view json, std::string_view sentence);

// "a, b, c" and "2 messages".
std::string joined(std::span<const std::string> words);
std::string counted(std::uint64_t count, std::string_view noun);

// "pillion: <message>", printable, to standard error.
void note(std::string_view message);

bool can_ask();
// Whether the user answers yes. Requires: can_ask().
bool confirm(std::string_view question);

}  // namespace pillion::cli
