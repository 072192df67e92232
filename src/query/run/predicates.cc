// The predicates: conditions that are tested a column at a time.
#include <cassert>

#include "mmrel/query/run/filter.h"

extern "C" {
#include "utils/builtins.h"
#include "utils/date.h"
#include "utils/timestamp.h"
}

namespace mmrel {
namespace {

void drop_nulls(const Column& column, size_t count, RowFlags& keep) {
  if (column.has_nulls) keep_by_flag(column.nulls, count, false, keep.of);
}

class NullPredicate final : public Predicate {
 public:
  NullPredicate(const Var& column, bool wants_null)
      : attribute_(attribute_of(column)), wants_null_(wants_null) {}

  void apply(Rows& rows, RowFlags& keep) override {
    keep_by_flag(rows.column(attribute_).nulls, rows.size(), wants_null_, keep.of);
  }

 private:
  Attribute attribute_;
  bool wants_null_;
};

// A boolean column or its negation, tested as a comparison with false.
class BoolColumnPredicate final : public Predicate {
 public:
  BoolColumnPredicate(const Var& column, OutcomeSet against_false)
      : attribute_(attribute_of(column)), outcomes_(against_false) {}

  void apply(Rows& rows, RowFlags& keep) override {
    const Column& column = rows.column(attribute_);
    drop_nulls(column, rows.size(), keep);
    keep_by_constant(column.values, rows.size(), Number::kInteger, outcomes_, 0, keep.of);
  }

 private:
  Attribute attribute_;
  OutcomeSet outcomes_;
};

class AndOrPredicate final : public Predicate {
 public:
  AndOrPredicate(Evaluator& evaluator, const BoolExpr& logic)
      : parts_(memory_in(evaluator.context())), needs_all_(logic.boolop == AND_EXPR) {
    assert(logic.boolop != NOT_EXPR);
    for (Expr* part : Members<Expr*>(logic.args)) {
      cost_ = std::max(cost_, parts_.emplace_back(Predicate::create(evaluator, part))->cost());
    }
  }

  void apply(Rows& rows, RowFlags& keep) override {
    check_stack_depth();
    if (needs_all_) {
      for (Predicate* part : parts_) part->apply(rows, keep);
      return;
    }
    RowFlags undecided = keep;
    for (Predicate* part : parts_) {
      RowFlags passing = undecided;
      part->apply(rows, passing);
      keep_by_flag(passing.of, rows.size(), false, undecided.of);
    }
    keep_by_flag(undecided.of, rows.size(), false, keep.of);
  }

  PredicateCost cost() const override { return cost_; }
  bool may_fail() const override { return std::ranges::any_of(parts_, &Predicate::may_fail); }

 private:
  Vector<Predicate*> parts_;
  bool needs_all_;
  PredicateCost cost_ = PredicateCost::kWords;
};

// An operand that stays the same until the node is rescanned.
class StableOperand {
 public:
  StableOperand(Evaluator& evaluator, Expr* expression)
      : evaluator_(evaluator),
        state_(ExecInitExpr(expression, &evaluator.state())),
        shape_(exprType(as_node(expression))),
        can_fail_(can_fail(expression)),
        memory_(memory_in(evaluator.context())) {}

  bool may_fail() const { return can_fail_ && generation_ != evaluator_.generation(); }

  // The detoasted value, or nothing if it is null. Evaluated on the first call after each rescan.
  std::optional<Word> value() {
    if (generation_ != evaluator_.generation()) {
      value_ = evaluator_.with_row_memory([&] { return evaluate(); });
      generation_ = evaluator_.generation();
    }
    return value_;
  }

 private:
  std::optional<Word> evaluate() {
    bool is_null = false;
    Datum datum = ExecEvalExpr(state_, evaluator_.state().ps_ExprContext, &is_null);
    if (is_null) return std::nullopt;
    if (shape_.length == -1) datum = PointerGetDatum(pg_detoast_datum_packed(varlena_at(datum)));
    memory_.clear();
    return shape_.copy(shape_.word_of(datum), memory_);
  }

  Evaluator& evaluator_;
  ExprState* state_;
  TypeShape shape_;
  bool can_fail_;
  Scratch memory_;
  uint64_t generation_ = 0;
  std::optional<Word> value_;
};

// A comparison with a constant, in the form that keep_by_constant takes.
struct Bound {
  OutcomeSet outcomes;
  int64_t rank;
};

// Turns a comparison of a date with a timestamp into one with a date. A timestamp after midnight
// lies between two dates, and equals neither.
Bound as_date(OutcomeSet outcomes, Timestamp timestamp) {
  if (TIMESTAMP_IS_NOBEGIN(timestamp)) return {outcomes, DATEVAL_NOBEGIN};
  if (TIMESTAMP_IS_NOEND(timestamp)) return {outcomes, DATEVAL_NOEND};
  const int64_t rest = timestamp % USECS_PER_DAY;
  const int64_t day = timestamp / USECS_PER_DAY - (rest < 0 ? 1 : 0);
  if (rest == 0) return {outcomes, day};
  const auto up_to = passes(outcomes, -1) ? OutcomeSet::kLessOrEqual : OutcomeSet::kNone;
  const auto above = passes(outcomes, 1) ? OutcomeSet::kGreater : OutcomeSet::kNone;
  // An OutcomeSet is a bit set, so this is the union.
  return {static_cast<OutcomeSet>(static_cast<int>(up_to) | static_cast<int>(above)), day};
}

// Dates have a wider range than timestamps. A date beyond that range sorts after every finite
// timestamp, and before infinity.
Timestamp as_timestamp(int64_t date) {
  if (date == DATEVAL_NOBEGIN) return DT_NOBEGIN;
  if (date == DATEVAL_NOEND) return DT_NOEND;
  return date < TIMESTAMP_END_JULIAN - POSTGRES_EPOCH_JDATE ? date * USECS_PER_DAY : DT_NOEND - 1;
}

int compare_numerics(Word a, Word b) {
  const std::optional<Decimal> left = decimal_in(a);
  const std::optional<Decimal> right = decimal_in(b);
  if (left && right) return compare_decimals(*left, *right);
  return DatumGetInt32(DirectFunctionCall2(numeric_cmp, a, b));
}

class ComparisonPredicate final : public Predicate {
 public:
  ComparisonPredicate(Evaluator& evaluator, const ColumnComparison& condition)
      : evaluator_(evaluator),
        domain_(condition.comparison.domain),
        outcomes_(condition.comparison.outcomes),
        attribute_(attribute_of(*condition.column)),
        length_(get_typlen(condition.column->vartype)),
        other_column_(as_column(condition.other)),
        other_length_(get_typlen(exprType(as_node(condition.other)))) {
    // keep_by_column compares words as integers.
    assert(other_column_ == nullptr ||
           (domain_ != Domain::kFloat && domain_ != Domain::kDateAndTimestamp));
    if (other_column_ == nullptr) stable_operand_.emplace(evaluator, condition.other);
  }

  void apply(Rows& rows, RowFlags& keep) override {
    const size_t count = rows.size();
    if (!keep.any(count)) return;
    const Column& column = rows.column(attribute_);
    drop_nulls(column, count, keep);
    if (!stable_operand_) {
      const Column& other = rows.column(attribute_of(*other_column_));
      drop_nulls(other, count, keep);
      if (reads_words())
        return keep_by_column(column.values, other.values, count, outcomes_, keep.of);
      return compare_each(column, count, keep, [&](size_t at) { return other.values[at]; });
    }

    const std::optional<Word> constant = stable_operand_->value();
    if (!constant) {
      std::fill_n(keep.of, count, false);
    } else if (reads_words()) {
      const Bound bound = bound_of(*constant);
      keep_by_constant(column.values, count, number_of(length_), bound.outcomes, bound.rank,
                       keep.of);
    } else {
      compare_each(column, count, keep, [&](size_t /*at*/) { return *constant; });
    }
  }

  PredicateCost cost() const override {
    return reads_words() ? PredicateCost::kWords : PredicateCost::kValues;
  }
  bool may_fail() const override { return stable_operand_ && stable_operand_->may_fail(); }

 private:
  bool reads_words() const { return domain_ != Domain::kNumeric && !is_byte_string(domain_); }

  Number number_of(int length) const {
    if (domain_ != Domain::kFloat) return Number::kInteger;
    return length == sizeof(float) ? Number::kFloat4 : Number::kFloat8;
  }

  Bound bound_of(Word constant) const {
    const int64_t rank = rank_of(constant, number_of(other_length_));
    if (domain_ != Domain::kDateAndTimestamp) return {outcomes_, rank};
    return length_ == sizeof(DateADT) ? as_date(outcomes_, rank)
                                      : Bound{outcomes_, as_timestamp(rank)};
  }

  template <typename Other>
  void compare_each(const Column& column, size_t count, RowFlags& keep, Other other) const {
    for (size_t at = 0; at < count; at++) {
      if (!keep.of[at]) continue;
      keep.of[at] = passes(outcomes_, evaluator_.with_row_memory([&] {
        if (domain_ == Domain::kNumeric) return compare_numerics(column.values[at], other(at));
        const Bytes bytes = equality_bytes(column.values[at], domain_);
        return same_bytes(bytes, equality_bytes(other(at), domain_)) ? 0 : 1;
      }));
    }
  }

  Evaluator& evaluator_;
  Domain domain_;
  OutcomeSet outcomes_;
  Attribute attribute_;
  int length_;
  const Var* other_column_;
  int other_length_;
  std::optional<StableOperand> stable_operand_;
};

}  // namespace

Predicate* Predicate::create(Evaluator& evaluator, Expr* condition) {
  check_stack_depth();
  MemoryContext context = evaluator.context();
  condition = expand_in_list(condition);
  if (const auto* test = node_if<NullTest>(condition, T_NullTest)) {
    return make_in<NullPredicate>(context, *as_column(test->arg), test->nulltesttype == IS_NULL);
  }
  if (const auto* logic = node_if<BoolExpr>(condition, T_BoolExpr)) {
    if (logic->boolop != NOT_EXPR) return make_in<AndOrPredicate>(context, evaluator, *logic);
    return make_in<BoolColumnPredicate>(context, *as_column(linitial(logic->args)),
                                        OutcomeSet::kEqual);
  }
  if (const std::optional<ColumnComparison> comparison = column_comparison_in(condition)) {
    return make_in<ComparisonPredicate>(context, evaluator, *comparison);
  }
  assert(as_column(condition) != nullptr);
  return make_in<BoolColumnPredicate>(context, *as_column(condition), OutcomeSet::kUnequal);
}

}  // namespace mmrel
