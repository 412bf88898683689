#include "sidecar/expr/cel/evaluator.h"

#include <array>
#include <unordered_map>
#include <vector>

#include "sidecar/expr/cel/collections.h"
#include "sidecar/expr/cel/functions.h"

namespace pillion::cel {
namespace {

using Kind = Node::Kind;

// Folds the terms of && or ||. The deciding value wins over a failure, whichever comes first.
class Junction {
 public:
  explicit Junction(bool deciding) : deciding_(deciding), result_(!deciding) {}

  // Takes a bool or a failure. True if later terms no longer matter.
  bool settles(const Value& term) {
    const bool decides = !term.failed() && *term.as<bool>() == deciding_;
    if (decides || (term.failed() && !result_.failed())) result_ = term;
    return decides;
  }

  [[nodiscard]] Value result() const { return result_; }

 private:
  bool deciding_;
  Value result_;
};

class Evaluator {
 public:
  Evaluator(Context& context, std::span<const Input> inputs) : context_(context), inputs_(inputs) {}

  Value evaluate(const Node& node) {
    if (!context_.spend()) return *context_.stopped();
    if (node.kind == Kind::kLiteral) return node.literal;
    if (locals_.empty() || node.reads_local) return compute(node);
    // Each look-up scans JSON text, so what a loop cannot change is computed once.
    if (const auto known = invariants_.find(&node); known != invariants_.end()) {
      return known->second;
    }
    return invariants_.emplace(&node, compute(node)).first->second;
  }

 private:
  Value compute(const Node& node) {
    switch (node.kind) {
      case Kind::kInput:
        return input(inputs_[node.slot]);
      case Kind::kLocal:
        return locals_[node.slot];
      case Kind::kCall:
        return call(node);
      case Kind::kAnd:
      case Kind::kOr:
        return junction(node);
      case Kind::kConditional:
        return conditional(node);
      case Kind::kList:
      case Kind::kMap:
        return collection(node);
      default:
        return macro(node);
    }
  }

  Context& at(const Node& node) {
    context_.enter(node.offset, node.name);
    return context_;
  }

  Value input(const Input& given) {
    if (const auto* number = std::get_if<Int>(&given)) return *number;
    return from_json(context_, std::get<json::Value>(given));
  }

  // An operand of `node`, as a bool or a failure.
  Value condition(const Node& node, const Node& operand) {
    const Value value = evaluate(operand);
    return value.as<bool>() || value.failed() ? value : at(node).mismatch({&value, 1});
  }

  Value call(const Node& node) {
    std::array<Value, kMaxArguments> values;
    for (std::size_t i = 0; i < node.operands.size(); ++i) {
      values[i] = evaluate(node.operands[i]);
      if (values[i].failed()) return values[i];
    }
    const Arguments arguments(values.data(), node.operands.size());
    if (node.pattern) return node.pattern->search(at(node), arguments);
    return node.function(at(node), arguments);
  }

  Value junction(const Node& node) {
    Junction fold(node.kind == Kind::kOr);
    for (const Node& operand : node.operands) {
      if (fold.settles(condition(node, operand))) break;
    }
    return fold.result();
  }

  Value conditional(const Node& node) {
    const Value chosen = condition(node, node.operands[0]);
    return chosen.failed() ? chosen : evaluate(node.operands[*chosen.as<bool>() ? 1 : 2]);
  }

  Value collection(const Node& node) {
    std::vector<Value> items;
    for (const Node& operand : node.operands) {
      items.push_back(evaluate(operand));
      if (items.back().failed()) return items.back();
    }
    if (node.kind == Kind::kList) return at(node).keep(items);
    std::vector<Entry> entries;
    for (std::size_t i = 0; i < items.size(); i += 2) entries.push_back({items[i], items[i + 1]});
    return make_map(at(node), std::move(entries));
  }

  Value macro(const Node& node) {
    const Value range = evaluate(node.operands[0]);
    if (range.failed()) return range;
    if (range.type() != Type::kList && range.type() != Type::kMap) {
      return at(node).mismatch({&range, 1});
    }
    Cursor cursor(at(node), range);
    locals_.emplace_back();
    const bool quantifier = node.kind == Kind::kAll || node.kind == Kind::kExists;
    const Value result = quantifier ? quantify(node, cursor) : gather(node, cursor);
    locals_.pop_back();
    return result;
  }

  // Gives the innermost macro's variable its next value.
  bool bind_next(Cursor& cursor) {
    const std::optional<Value> element = cursor.next();
    if (element) locals_.back() = *element;
    return element.has_value();
  }

  Value quantify(const Node& node, Cursor& cursor) {
    Junction fold(node.kind == Kind::kExists);
    while (bind_next(cursor)) {
      if (fold.settles(condition(node, node.operands[1]))) break;
    }
    return fold.result();
  }

  // filter(), map() and exists_one(), which visit every element and fail if one does.
  Value gather(const Node& node, Cursor& cursor) {
    const bool transforms = node.kind == Kind::kTransform;
    const bool filters = !transforms || node.operands.size() == 3;
    std::vector<Value> items;
    while (bind_next(cursor)) {
      const Value wanted = filters ? condition(node, node.operands[1]) : Value(true);
      if (wanted.failed()) return wanted;
      if (!*wanted.as<bool>()) continue;
      const Value item = transforms ? evaluate(node.operands.back()) : locals_.back();
      if (item.failed()) return item;
      at(node).append(items, item);
    }
    if (node.kind == Kind::kExistsOne) return items.size() == 1;
    return at(node).keep(items);
  }

  Context& context_;
  std::span<const Input> inputs_;
  std::vector<Value> locals_;
  std::unordered_map<const Node*, Value> invariants_;
};

}  // namespace

Value evaluate(Context& context, const Tree& tree, std::span<const Input> inputs) {
  const Value result = Evaluator(context, inputs).evaluate(tree.root);
  return context.stopped() ? Value(*context.stopped()) : result;
}

}  // namespace pillion::cel
