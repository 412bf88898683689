#pragma once

#include <span>
#include <string>
#include <string_view>

namespace pillion::cli {

// The shells' scripts know nothing of the commands. They call the program with this word, and
// then the words of the line up to the cursor.
inline constexpr std::string_view kCompleteWord = "__complete";

// What can stand for the last of `words`: lines of "word<tab>meaning", or else ":files", ":dirs"
// or ":commands" for the shell to look up.
std::string complete(std::span<const std::string> words);

}  // namespace pillion::cli
