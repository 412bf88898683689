#include "sidecar/expr/cel/program.h"

#include <cassert>
#include <string>

#include "sidecar/expr/cel/evaluator.h"
#include "sidecar/expr/cel/parser.h"

namespace pillion::cel {

struct Program::Compiled {
  std::string source;
  std::size_t variables = 0;
  Tree tree;  // views `source`
};

Result<Program> Program::compile(std::string_view text,
                                 std::span<const std::string_view> variables) {
  auto compiled = std::make_shared<Compiled>();
  compiled->source = text;
  compiled->variables = variables.size();
  Result<Tree> tree = parse(compiled->source, variables);
  if (!tree) return tree.error();
  compiled->tree = *std::move(tree);
  return Program(std::move(compiled));
}

Result<bool> Program::test(std::span<const Input> inputs) const {
  assert(inputs.size() == compiled_->variables);
  Context context;
  const Value result = evaluate(context, compiled_->tree, inputs);
  if (const auto* answer = result.as<bool>()) return *answer;
  if (const auto* failure = result.as<Failure>()) {
    return error_at(source(), failure->offset, failure->message);
  }
  return error_at(source(), 0,
                  "the result is of type " + std::string(result.type_name()) + ", not bool");
}

std::string_view Program::source() const { return compiled_->source; }

}  // namespace pillion::cel
