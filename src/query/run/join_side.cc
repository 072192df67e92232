#include "mmrel/query/run/join_side.h"

#include "mmrel/query/conditions.h"
#include "mmrel/query/operators.h"

extern "C" {
#include "nodes/makefuncs.h"
}

namespace mmrel {
namespace {

Expr* is_not_null(Expr* value) {
  NullTest* test = makeNode(NullTest);
  test->arg = value;
  test->nulltesttype = IS_NOT_NULL;
  return &test->xpr;
}

}  // namespace

// The stock hash join drops a row at its first null key, so the later keys must then raise no
// error.
JoinSide::JoinSide(const JoinParts& parts, Input& input, Operand operand, RecordLayout& layout)
    : input_(input),
      layout_(layout),
      keeps_unmatched_(operand == Operand::kLeft ? keeps_unmatched_inner(parts.spec.kind)
                                                 : keeps_unmatched_outer(parts.spec.kind)),
      keys_(parts.evaluator.context()),
      attributes_(memory_in(parts.evaluator.context())),
      spill_(layout, parts.evaluator.context()) {
  List* earlier_tests = NIL;
  for (const OpExpr* key : Members<OpExpr*>(parts.spec.keys)) {
    auto* value = static_cast<Expr*>(list_nth(key->args, operand == Operand::kLeft ? 0 : 1));
    const bool needs_guard = earlier_tests != NIL && !keeps_unmatched_ && can_fail(value);
    const TypedAttribute column = input.attribute_for(
        needs_guard ? null_unless(make_ands_explicit(list_copy(earlier_tests)), value) : value);
    earlier_tests = lappend(earlier_tests, is_not_null(value));
    attributes_.push_back(column.attribute);
    keys_.add(*make_in<KeyType>(parts.evaluator.context(), column.type, key->opno, key->inputcollid,
                                operand, parts.evaluator.row_memory()));
  }
}

bool JoinSide::next() {
  if (spill_.depth() > 0) {
    if (!spill_.read()) return false;
    batch_ = &spill_.reader().rows();
    codes_ = spill_.reader().labels();
    matchable_ = batch_->all();
    return true;
  }
  if (!input_.next()) return false;
  batch_ = &input_.rows();
  keys_.read(*batch_, key_attributes(), batch_->all());
  codes_ = keys_.codes();
  matchable_ = keys_.without_nulls(batch_->all(), storage_);
  are_codes_exact_ &= keys_.are_codes_exact();
  return true;
}

// The made-up codes differ, so that such rows spread over buckets and parts.
Selection JoinSide::rows_to_keep() {
  if (!keeps_unmatched_ || matchable_.size() == batch_->size()) return matchable_;
  BatchRow storage[kBatchSize];
  for (const size_t row : batch_->all().without(matchable_, storage))
    keys_.set_code(row, code_of_word(~null_rows_++));
  has_kept_nulls_ = true;
  return batch_->all();
}

}  // namespace mmrel
