#include "mmrel/query/run/input.h"

#include <cassert>

#include "mmrel/query/operators.h"

extern "C" {
#include "optimizer/clauses.h"
}

namespace mmrel {
namespace {

PlanState& begin_next_child(CustomScanState& parent, int flags) {
  const List* plans = castNode(CustomScan, parent.ss.ps.plan)->custom_plans;
  assert(list_length(parent.custom_ps) < list_length(plans));
  PlanState* child =
      ExecInitNode(static_cast<Plan*>(list_nth(plans, list_length(parent.custom_ps))),
                   parent.ss.ps.state, flags & ~(EXEC_FLAG_BACKWARD | EXEC_FLAG_MARK));
  parent.custom_ps = lappend(parent.custom_ps, child);
  return *child;
}

}  // namespace

Input::Input(CustomScanState& parent, Evaluator& evaluator, Attribute first, int flags)
    : evaluator_(evaluator),
      first_(first),
      state_(begin_next_child(parent, flags)),
      stream_(Stream::of(state_, evaluator)),
      renumbered_(first > 0 ? make_in<Rows>(evaluator.context(), evaluator.context()) : nullptr),
      projection_(evaluator, first > 0 ? *renumbered_ : stream_.rows()),
      computed_(memory_in(evaluator.context())) {
  for (Attribute attribute = first; attribute < end(); attribute++) {
    if (first > 0) renumbered_->define_in_origin(attribute, stream_.rows(), attribute - first);
    projection_.pass_on(attribute, attribute);
  }
}

TypedAttribute Input::attribute_for(Expr* expression, Form wanted) {
  const Oid type = exprType(as_node(expression));
  if (const Var* column = as_column(expression)) return {attribute_of(*column), type};
  for (const Computed& computed : computed_) {
    if (equal(computed.expression, expression)) return {computed.attribute, type};
  }
  const Attribute attribute = evaluator_.slot()->tts_tupleDescriptor->natts + computed_.size();
  computed_.push_back({expression, attribute});
  projection_.add(attribute, expression, wanted);
  return {attribute, type};
}

Vector<InputKey> Input::keys_for(const KeysSpec& keys) {
  Vector<InputKey> made(memory_in(evaluator_.context()));
  for (Expr* expression : Members<Expr*>(keys.expressions)) {
    const Oid equality = list_nth_oid(keys.equalities, static_cast<int>(made.size()));
    require_execute(get_opcode(equality));
    const TypedAttribute column = attribute_for(expression);
    made.push_back({column, make_in<KeyType>(evaluator_.context(), column.type, equality,
                                             exprCollation(as_node(expression)), Operand::kLeft,
                                             evaluator_.row_memory())});
  }
  return made;
}

Vector<TypedAttribute> Input::columns_among(Attributes attributes) const {
  Vector<TypedAttribute> columns(memory_in(evaluator_.context()));
  for (const Attribute attribute : attributes) {
    if (attribute >= first_ && attribute < end())
      columns.push_back({attribute, evaluator_.type_of(attribute)});
  }
  return columns;
}

void Input::pass_columns_to(Rows& rows) {
  for (Attribute attribute = first_; attribute < end(); attribute++)
    rows.define_in_origin(attribute, projection_.rows(), attribute);
}

bool Input::push_filter(KeyFilter& filter, Attributes keys) {
  const std::span theirs(array_in<Attribute>(evaluator_.context(), keys.size()), keys.size());
  for (size_t key = 0; key < keys.size(); key++) {
    if (keys[key] < first_ || keys[key] >= end() || projection_.can_fail()) return false;
    theirs[key] = keys[key] - first_;
  }
  stream_.push_filter(filter, theirs);
  return true;
}

bool Input::has_next() {
  const bool found = next();
  has_peeked_ = true;
  return found;
}

bool Input::next() {
  if (std::exchange(has_peeked_, false)) return !has_ended_;
  while (!has_ended_ && !projection_.next()) {
    has_ended_ = !stream_.next();
    if (renumbered_ != nullptr) renumbered_->start(stream_.rows().size(), &stream_.rows());
    projection_.start();
  }
  return !has_ended_;
}

bool Input::propagate_parameters() {
  Bitmapset* changed = evaluator_.state().chgParam;
  if (changed == nullptr) return state_.chgParam != nullptr;
  UpdateChangedParamSet(&state_, changed);
  return state_.chgParam != nullptr || std::ranges::any_of(computed_, [](const Computed& computed) {
           return pull_paramids(computed.expression) != nullptr ||
                  contain_subplans(as_node(computed.expression));
         });
}

// A child whose parameters have changed rescans itself when it is next asked for rows.
void Input::restart() {
  if (state_.chgParam == nullptr) ExecReScan(&state_);
  stream_.restart();
  projection_.clear();
  has_ended_ = has_peeked_ = false;
}

}  // namespace mmrel
