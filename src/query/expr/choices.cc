// The expressions that choose one of several values for each row: CASE, COALESCE, GREATEST and
// LEAST.
#include "mmrel/query/expr/compiler.h"
#include "mmrel/query/operators.h"
#include "mmrel/query/sort/value_order.h"

namespace mmrel {
namespace {

// Puts a result together from branches, each of which has some of the rows.
class Branching : public Expression {
 protected:
  Branching(const Compiler& compiler, Oid type)
      : Expression(compiler.evaluator, type), branches_(memory_in(evaluator_.context())) {}
  ~Branching() = default;

  // Where the next branch's rows may be stored. It has room for all rows that no branch has yet.
  BatchRow* room() { return taken_ + taken_count_; }

  void add_branch(Expression& expression, const Column& values, Selection rows) {
    if (rows.empty()) return;
    branches_.push_back({&expression, &values, rows});
    taken_count_ += rows.size();
  }

  void start_branches() {
    branches_.clear();
    taken_count_ = 0;
  }

  const Column& merge_branches(Evaluation& evaluation) {
    if (evaluation.is_abandoned() || branches_.empty()) return kNullColumn;
    if (const Column* decimals = merge_decimals()) return *decimals;
    Column& result = start_result();
    for (const Branch& branch : branches_) {
      const Column& values = branch.expression->as_datums(evaluation, *branch.values, branch.rows);
      for (const size_t row : branch.rows) result.values[row] = values.values[row];
      copy_nulls(values, branch.rows, result);
    }
    return result;
  }

 private:
  struct Branch {
    Expression* expression;
    const Column* values;
    Selection rows;
  };

  static void copy_nulls(const Column& from, Selection rows, Column& into) {
    if (!from.has_nulls) return;
    into.allow_nulls();
    for (const size_t row : rows) into.nulls[row] = from.nulls[row];
  }

  // Null unless all branches are decimals, and fit at the finest of their scales.
  const Column* merge_decimals() {
    int scale = 0;
    for (const Branch& branch : branches_) {
      if (branch.values->form != Form::kDecimals) return nullptr;
      scale = std::max<int>(scale, branch.values->scale);
    }
    Column& result = start_result(Form::kDecimals);
    result.scale = static_cast<uint8_t>(scale);
    result.has_mixed_scales = std::ranges::any_of(branches_, [&](const Branch& branch) {
      const bool is_all_null = branch.values->is_constant && branch.values->has_nulls;
      return branch.values->has_mixed_scales || (branch.values->scale != scale && !is_all_null);
    });
    for (const Branch& branch : branches_) {
      const Column& values = *branch.values;
      const int64_t factor = power_of_ten(scale - values.scale);
      for (const size_t row : branch.rows) {
        int64_t units = 0;
        if (__builtin_mul_overflow(static_cast<int64_t>(values.values[row]), factor, &units) &&
            !values.is_null(row)) {
          return nullptr;
        }
        result.values[row] = static_cast<Word>(units);
        result.shown_scales[row] = static_cast<uint8_t>(values.shown_scale(row));
      }
      copy_nulls(values, branch.rows, result);
    }
    return &result;
  }

  Vector<Branch> branches_;
  size_t taken_count_ = 0;
  BatchRow taken_[kBatchSize];
};

class Case final : public Branching {
 public:
  Case(const Compiler& compiler, const CaseExpr& choice, const Compiler& of_conditions)
      : Branching(compiler, choice.casetype), arms_(memory_in(evaluator_.context())) {
    for (const CaseWhen* arm : Members<CaseWhen*>(choice.args))
      arms_.push_back({of_conditions.compile(arm->expr), compiler.compile(arm->result)});
    otherwise_ = compiler.compile(choice.defresult);
  }

 private:
  struct Arm {
    Expression* condition;
    Expression* result;
  };

  const Column& compute(Evaluation& evaluation, Selection rows, Form wanted) override {
    start_branches();
    BatchRow undecided[kBatchSize];
    for (const Arm& arm : arms_) {
      Selection chosen = arm.condition->select(evaluation, rows, room());
      // A condition may return the rows that it was given, which are about to be overwritten.
      if (chosen.data() == undecided) chosen = {room(), std::ranges::copy(chosen, room()).out};
      add_branch(*arm.result, arm.result->evaluate(evaluation, chosen, wanted), chosen);
      rows = rows.without(chosen, undecided);
    }
    add_branch(*otherwise_, otherwise_->evaluate(evaluation, rows, wanted), rows);
    return merge_branches(evaluation);
  }

  Vector<Arm> arms_;
  Expression* otherwise_;
};

class Coalesce final : public Branching {
 public:
  Coalesce(const Compiler& compiler, const CoalesceExpr& choice)
      : Branching(compiler, choice.coalescetype), operands_(compiler.compile_all(choice.args)) {}

 private:
  const Column& compute(Evaluation& evaluation, Selection rows, Form wanted) override {
    start_branches();
    BatchRow undecided[kBatchSize];
    for (Expression*& operand : operands_) {
      const Column& values = operand->evaluate(evaluation, rows, wanted);
      if (!values.has_nulls || &operand == &operands_.back()) {
        add_branch(*operand, values, rows);
        break;
      }
      add_branch(*operand, values, rows.without_nulls(values, room()));
      rows = rows.where(undecided, [&](size_t row) { return values.nulls[row]; });
    }
    return merge_branches(evaluation);
  }

  std::span<Expression*> operands_;
};

// Nulls are ignored, and of equal values the first stays.
class Extreme final : public Expression {
 public:
  Extreme(const Compiler& compiler, const MinMaxExpr& choice)
      : Expression(compiler.evaluator, choice.minmaxtype),
        operands_(compiler.compile_all(choice.args)),
        order_(default_order_of(choice.minmaxtype), choice.inputcollid),
        can_fail_(!order_.never_fails()),
        worse_(choice.op == IS_GREATEST ? -1 : 1) {}

 private:
  const Column& compute(Evaluation& evaluation, Selection rows, Form /*wanted*/) override {
    Column& result = start_result();
    result.has_nulls = true;
    std::fill_n(result.nulls, rows.back() + 1, true);
    for (Expression* operand : operands_) {
      const Column& values = operand->evaluate(evaluation, rows);
      if (!evaluation.permits(can_fail_)) break;
      order_.with_comparison([&](auto compare) {
        for (const size_t row : rows) {
          if (values.is_null(row)) continue;
          const Word value = values.values[row];
          const bool replaces = result.nulls[row] || compare(result.values[row], value) == worse_;
          result.values[row] = replaces ? value : result.values[row];
          result.nulls[row] = false;
        }
      });
    }
    result.has_nulls = std::ranges::any_of(rows, [&](size_t row) { return result.nulls[row]; });
    return result;
  }

  std::span<Expression*> operands_;
  ValueOrder order_;
  bool can_fail_;
  int worse_;
};

}  // namespace

Expression* compile_case(const Compiler& compiler, const CaseExpr& choice) {
  if (choice.arg == nullptr) return compiler.make<Case>(choice, compiler);
  auto& compared = *make_in<Binding>(compiler.evaluator.context(), compiler.compile(choice.arg));
  return compile_binding(compiler, compared, compiler.make<Case>(choice, compiler.with(compared)),
                         choice.casetype);
}

Expression* compile_coalesce(const Compiler& compiler, const CoalesceExpr& choice) {
  return compiler.make<Coalesce>(choice);
}

Expression* compile_extreme(const Compiler& compiler, const MinMaxExpr& choice) {
  return compiler.make<Extreme>(choice);
}

}  // namespace mmrel
