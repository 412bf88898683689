#include <algorithm>
#include <bitset>

#include "cloudevents/json.h"
#include "cloudevents/json_slips.h"
#include "cloudevents/json_syntax.h"

namespace pillion::json {

// Checks the grammar, keeping one bit for each open bracket. All of it is inlined in check(), where
// its members live in registers.
class Checker {
 public:
  [[gnu::flatten]] static Parsed check(std::string_view text, std::size_t max_depth,
                                       std::vector<Member>* members) {
    Brackets brackets;
    Checker checker(text, std::min(max_depth, kMaxDepth), brackets, members);
    checker.skip_space();
    const char* start = checker.at_;
    const bool valid = checker.document();
    const auto offset = static_cast<std::size_t>(checker.at_ - text.begin());
    if (!valid) return {.problem = name_slip(text, offset, checker.problem_), .offset = offset};
    return {.value = Value({start, checker.at_}), .offset = offset};
  }

 private:
  using Brackets = std::bitset<kMaxDepth>;  // whether each is an object's

  Checker(std::string_view text, std::size_t max_depth, Brackets& outer,
          std::vector<Member>* members)
      : at_(text.begin()),
        end_(text.end()),
        max_depth_(max_depth),
        outer_(outer),
        members_(members) {}

  bool document() {
    do {
      if (!descend() || !ascend()) return false;
    } while (depth_ > 0);
    return true;
  }

  [[nodiscard]] char peek() const { return at_ != end_ ? *at_ : '\0'; }

  bool eat(char c) {
    if (at_ == end_ || *at_ != c) return false;
    ++at_;
    return true;
  }

  void skip_space() {
    while (is_space(peek())) ++at_;
  }

  // Most JSON that machines write has no white space.
  bool eat_after_space(char c) {
    if (eat(c)) [[likely]]
      return true;
    skip_space();
    return eat(c);
  }

  bool fail(const char* problem) {
    problem_ = problem;
    return false;
  }

  // Opens brackets down to a scalar or an empty container, and passes that.
  bool descend() {
    while (!eat_after_space('"')) {
      const bool object = peek() == '{';
      if (!object && peek() != '[') return bare_scalar();
      if (depth_ == max_depth_) return fail("nested too deeply");
      ++at_;
      if (eat_after_space(object ? '}' : ']')) return true;
      outer_[depth_++] = in_object_;
      in_object_ = object;
      if (object && !name()) return false;
    }
    return rest_of_string();
  }

  // Closes brackets up to where the next value must start, or to the end.
  bool ascend() {
    for (; depth_ > 0; in_object_ = outer_[--depth_]) {
      if (collects() && in_object_) end_member();
      if (eat_after_space(',')) return !in_object_ || name();
      if (!eat(in_object_ ? '}' : ']')) {
        return fail(in_object_ ? "expected , or }" : "expected , or ]");
      }
    }
    return true;
  }

  bool name() {
    if (!eat_after_space('"')) return fail("expected a quoted name");
    const char* start = at_ - 1;
    if (!rest_of_string()) return false;
    const char* end = at_;
    if (!eat_after_space(':')) return fail("expected :");
    if (collects()) begin_member({start, end});
    return true;
  }

  [[nodiscard]] bool collects() const { return depth_ == 1 && members_ != nullptr; }

  void begin_member(std::string_view name) {
    skip_space();
    add(*members_, {Value(name), Value({at_, at_})});
  }

  void end_member() {
    Value& value = members_->back().value;
    value = Value({value.text().begin(), at_});
  }

  [[gnu::noinline]] static void add(std::vector<Member>& members, const Member& member) {
    members.push_back(member);
  }

  bool bare_scalar() {
    if (peek() == '-' || ascii::is_digit(peek())) return number();
    return eat_word("true") || eat_word("false") || eat_word("null") || fail("expected a value");
  }

  bool eat_word(std::string_view word) {
    if (!std::string_view(at_, end_).starts_with(word)) return false;
    at_ += word.size();
    return true;
  }

  bool rest_of_string() {
    for (at_ = find_special(at_, end_); !eat('"'); at_ = find_special(at_, end_)) {
      if (at_ == end_) return fail("the string does not end");
      if (!eat('\\')) return fail("a control character must be escaped");
      const std::size_t length = escape_length({at_ - 1, end_});
      if (length == 0) return fail("unknown escape");
      at_ += length - 1;
    }
    return true;
  }

  // Of the escape that `text` starts with; 0 if it is none.
  [[gnu::noinline]] static std::size_t escape_length(std::string_view text) {
    if (code_unit(text)) return 6;
    return text.size() > 1 && std::ranges::count(kEscapeLetters, text[1]) > 0 ? 2 : 0;
  }

  bool number() {
    eat('-');
    if (!eat('0') && !digits()) return false;
    if (eat('.') && !digits()) return false;
    if (!eat('e') && !eat('E')) return true;
    if (!eat('+')) eat('-');
    return digits();
  }

  bool digits() {
    if (!ascii::is_digit(peek())) return fail("expected a digit");
    while (ascii::is_digit(peek())) ++at_;
    return true;
  }

  const char* at_;
  const char* end_;
  std::size_t max_depth_;
  std::size_t depth_ = 0;
  bool in_object_ = false;
  Brackets& outer_;
  std::vector<Member>* members_;  // of the outermost object, if they are wanted
  const char* problem_ = "";
};

namespace {

Parsed refuse_more(std::string_view text, const Parsed& first) {
  for (std::size_t at = first.offset; first && at < text.size(); ++at) {
    if (is_space(text[at])) continue;
    return {.problem = name_slip(text, at, "unexpected text after the value"), .offset = at};
  }
  return first;
}

}  // namespace

std::string Parsed::error() const {
  return std::string(problem) + " at byte " + std::to_string(offset);
}

Parsed parse_first(std::string_view text, std::size_t max_depth) {
  return Checker::check(text, max_depth, nullptr);
}

Parsed parse(std::string_view text, std::size_t max_depth) {
  return refuse_more(text, parse_first(text, max_depth));
}

Parsed parse(std::string_view text, std::vector<Member>& members) {
  members.clear();
  const Parsed parsed = refuse_more(text, Checker::check(text, kMaxDepth, &members));
  if (!parsed) members.clear();
  return parsed;
}

}  // namespace pillion::json
