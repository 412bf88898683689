#include "sidecar/expr/cel/pattern.h"

#include <fmt/core.h>
#include <re2/re2.h>

#include "sidecar/expr/cel/context.h"

namespace pillion::cel {

Result<Pattern> Pattern::compile(std::string_view text) {
  if (text.size() > kMaxPatternBytes) {
    return Error::invalid(fmt::format("the pattern is longer than {} bytes", kMaxPatternBytes));
  }
  RE2::Options options;
  options.set_log_errors(false);
  options.set_never_capture(true);
  options.set_max_mem(kMaxPatternMemory);
  auto regex = std::make_shared<const RE2>(re2::StringPiece(text.data(), text.size()), options);
  if (!regex->ok()) return Error::invalid("bad pattern: " + quote(regex->error()));
  return Pattern(std::move(regex));
}

std::size_t Pattern::size() const { return static_cast<std::size_t>(regex_->ProgramSize()); }

Value Pattern::search(Context& context, Arguments arguments) const {
  const auto* text = arguments[0].as<String>();
  if (!text) return context.mismatch(arguments);
  return context.scan((text->size() + 1) * size()) &&
         RE2::PartialMatch(re2::StringPiece(text->data(), text->size()), *regex_);
}

Value matches(Context& context, Arguments arguments) {
  constexpr std::size_t kStepsPerPatternByte = 64;
  constexpr std::size_t kStepsPerInstruction = 8;
  constexpr std::size_t kStepsPerRefusal = 250'000;  // RE2 may have built its largest program
  const auto* text = arguments[1].as<String>();
  if (!text) return context.mismatch(arguments);
  const Result<Pattern> pattern = Pattern::compile(*text);
  if (!pattern) {
    context.spend(kStepsPerRefusal);
    return context.fail(pattern.error().message);
  }
  context.spend(text->size() * kStepsPerPatternByte + pattern->size() * kStepsPerInstruction);
  return pattern->search(context, arguments);
}

}  // namespace pillion::cel
