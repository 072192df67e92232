// AND, OR and NOT, and the tests for null and truth.
#include "mmrel/query/conditions.h"
#include "mmrel/query/expr/compiler.h"

namespace mmrel {
namespace {

// As in the server, an operand is evaluated until one decides the result. A null does not.
class AndOr final : public Expression {
 public:
  AndOr(const Compiler& compiler, const BoolExpr& logic)
      : Expression(compiler.evaluator, BOOLOID),
        operands_(compiler.compile_all(logic.args)),
        is_or_(logic.boolop == OR_EXPR),
        later_can_fail_(!is_or_ && can_fail(list_copy_tail(logic.args, 1))) {}

 private:
  const Column& compute(Evaluation& evaluation, Selection rows, Form /*wanted*/) override {
    Column& result = start_result();
    const Word deciding = is_or_ ? 1 : 0;
    BatchRow storage[kBatchSize];
    bool met_null[kBatchSize];
    rows.for_each([&](size_t row) {
      result.values[row] = deciding;
      met_null[row] = false;
    });
    for (Expression* operand : operands_) {
      const Column& values = operand->evaluate(evaluation, rows);
      rows = rows.where(storage, [&](size_t row) {
        met_null[row] |= values.is_null(row);
        return values.is_null(row) || (values.values[row] != 0) != is_or_;
      });
    }
    for (const size_t row : rows)
      met_null[row] ? result.set_null(row) : void(result.values[row] = 1 - deciding);
    return result;
  }

  Selection choose(Evaluation& evaluation, Selection rows, BatchRow* into) override {
    if (later_can_fail_) return Expression::choose(evaluation, rows, into);
    if (!is_or_) {
      for (Expression* operand : operands_) rows = operand->select(evaluation, rows, into);
      return rows;
    }
    BatchRow storage[kBatchSize];
    BatchRow passed[kBatchSize];
    Selection undecided = rows;
    for (Expression* operand : operands_)
      undecided = undecided.without(operand->select(evaluation, undecided, passed), storage);
    return rows.without(undecided, into);
  }

  std::span<Expression*> operands_;
  bool is_or_;
  bool later_can_fail_;
};

// A function of one boolean or null, given by its three results.
class TruthTest final : public Expression {
 public:
  struct Results {
    bool of_false;
    bool of_true;
    std::optional<bool> of_null;
  };

  TruthTest(const Compiler& compiler, void* operand, Results results)
      : Expression(compiler.evaluator, BOOLOID),
        operand_(*compiler.compile(operand)),
        results_(results) {}

 private:
  const Column& compute(Evaluation& evaluation, Selection rows, Form /*wanted*/) override {
    const Column& values = operand_.evaluate(evaluation, rows);
    Column& result = start_result();
    const Results results = results_;
    rows.for_each([&](size_t row) {
      result.values[row] = values.values[row] != 0 ? results.of_true : results.of_false;
    });
    if (!values.has_nulls) return result;
    if (!results.of_null) result.allow_nulls();
    rows.for_each([&](size_t row) {
      if (!results.of_null) result.nulls[row] = values.nulls[row];
      result.values[row] = values.nulls[row] ? results.of_null.value_or(false) : result.values[row];
    });
    return result;
  }

  Expression& operand_;
  Results results_;
};

TruthTest::Results results_of(BoolTestType test) {
  switch (test) {
    case IS_TRUE:
      return {false, true, false};
    case IS_NOT_TRUE:
      return {true, false, true};
    case IS_FALSE:
      return {true, false, false};
    case IS_NOT_FALSE:
      return {false, true, true};
    case IS_UNKNOWN:
      return {false, false, true};
    default:
      return {true, true, false};
  }
}

}  // namespace

Expression* compile_logic(const Compiler& compiler, const BoolExpr& logic) {
  if (logic.boolop != NOT_EXPR) return compiler.make<AndOr>(logic);
  return compiler.make<TruthTest>(linitial(logic.args),
                                  TruthTest::Results{true, false, std::nullopt});
}

// A test for null has the same result for any value, and so serves every type.
Expression* compile_test(const Compiler& compiler, Expr* test) {
  if (const auto* truth = node_if<BooleanTest>(test, T_BooleanTest))
    return compiler.make<TruthTest>(truth->arg, results_of(truth->booltesttype));
  const auto* null = castNode(NullTest, test);
  return compiler.make<TruthTest>(
      null->arg, results_of(null->nulltesttype == IS_NULL ? IS_UNKNOWN : IS_NOT_UNKNOWN));
}

}  // namespace mmrel
