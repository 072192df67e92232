// The leaves of the evaluator's tree: columns, constants, placeholders, and subtrees that the stock
// evaluator runs row by row.
#include "mmrel/query/conditions.h"
#include "mmrel/query/expr/compiler.h"

namespace mmrel {
namespace {

class ColumnReference final : public Expression {
 public:
  ColumnReference(const Compiler& compiler, const Var& column)
      : Expression(compiler.evaluator, column.vartype), attribute_(attribute_of(column)) {}

 private:
  const Column& compute(Evaluation& evaluation, Selection /*rows*/, Form wanted) override {
    return evaluation.batch.column(attribute_, wanted);
  }

  Attribute attribute_;
};

// Evaluated when a row first needs it, and again after each rescan.
class ConstantSubtree final : public Expression {
 public:
  ConstantSubtree(const Compiler& compiler, Expr* expression)
      : Expression(compiler.evaluator, exprType(as_node(expression))),
        shape_(exprType(as_node(expression))),
        literal_(node_if<Const>(expression, T_Const)),
        state_(literal_ == nullptr ? ExecInitExpr(expression, &evaluator_.state()) : nullptr),
        can_fail_(can_fail(expression)),
        memory_(memory_in(evaluator_.context())) {
    if (can_fail_) evaluator_.fallible_constants.push_back(&generation_);
  }

 private:
  struct Repeated {
    LazyColumn column;
    size_t rows = 0;
  };

  const Column& compute(Evaluation& evaluation, Selection rows, Form wanted) override {
    if (literal_ != nullptr ? generation_ == 0 : generation_ != evaluator_.generation()) {
      if (!evaluation.permits(can_fail_)) return kNullColumn;
      value_ = in_fresh_memory(evaluator_.row_memory(), [&] { return evaluate_once(); });
      generation_ = evaluator_.generation();
      forms_[0].rows = forms_[1].rows = 0;
    }
    const std::optional<Decimal> number = wanted == Form::kDecimals && !value_.isnull
                                              ? read_decimal(payload_of(value_.value))
                                              : std::nullopt;
    const Form form = number || value_.isnull ? wanted : Form::kDatums;
    Repeated& repeated = forms_[static_cast<size_t>(form)];
    Column& column = repeated.column.in(evaluator_.context());
    if (rows.back() < repeated.rows) return column;

    repeated.rows = evaluation.batch.size();
    column.start(form);
    column.is_constant = true;
    column.has_nulls = value_.isnull;
    column.scale = static_cast<uint8_t>(number ? number->scale : 0);
    std::fill_n(column.values, repeated.rows, number ? number->units : value_.value);
    if (value_.isnull) std::fill_n(column.nulls, repeated.rows, true);
    return column;
  }

  NullableDatum evaluate_once() {
    NullableDatum result = {};
    if (literal_ != nullptr) {
      result = {literal_->constvalue, literal_->constisnull};
    } else {
      result.value = ExecEvalExpr(state_, evaluator_.state().ps_ExprContext, &result.isnull);
    }
    if (result.isnull) return {0, true};
    if (shape_.length == -1 && is_toasted(result.value)) result.value = detoast(result.value);
    memory_.clear();
    return {shape_.adopt(result.value, memory_), false};
  }

  TypeShape shape_;
  const Const* literal_;
  ExprState* state_;
  bool can_fail_;
  Scratch memory_;
  uint64_t generation_ = 0;
  NullableDatum value_ = {};
  Repeated forms_[2];
};

class Placeholder final : public Expression {
 public:
  Placeholder(const Compiler& compiler, Oid type)
      : Expression(compiler.evaluator, type), binding_(*compiler.binding) {}

 private:
  const Column& compute(Evaluation& /*evaluation*/, Selection /*rows*/, Form /*wanted*/) override {
    return *binding_.values;
  }

  Binding& binding_;
};

class BindingScope final : public Expression {
 public:
  BindingScope(const Compiler& compiler, Binding& binding, Expression* body, Oid type)
      : Expression(compiler.evaluator, type), binding_(binding), body_(*body) {}

 private:
  const Column& compute(Evaluation& evaluation, Selection rows, Form wanted) override {
    binding_.values = &binding_.expression->evaluate(evaluation, rows);
    return body_.evaluate(evaluation, rows, wanted);
  }

  Binding& binding_;
  Expression& body_;
};

class StockSubtree final : public Expression {
 public:
  StockSubtree(const Compiler& compiler, Expr* expression)
      : Expression(compiler.evaluator, exprType(as_node(expression))),
        shape_(exprType(as_node(expression))),
        state_(ExecInitExpr(expression, &evaluator_.state())),
        can_fail_(can_fail(expression)),
        binding_(compiler.binding),
        loader_(attributes_in(expression), evaluator_.context()) {}

 private:
  const Column& compute(Evaluation& evaluation, Selection rows, Form /*wanted*/) override {
    Column& result = start_result();
    if (!evaluation.permits(can_fail_)) return result;
    loader_.fetch(evaluation.batch);
    MemoryContext outer = MemoryContextSwitchTo(evaluator_.row_memory());
    for (const size_t row : rows) {
      ExprContext* context = evaluator_.start_row();
      loader_.load(row, evaluator_.slot());
      if (binding_ != nullptr) {
        context->caseValue_datum = binding_->values->values[row];
        context->caseValue_isNull = binding_->values->is_null(row);
      }
      bool is_null = false;
      const Datum value = ExecEvalExpr(state_, context, &is_null);
      is_null ? result.set_null(row)
              : void(result.values[row] = shape_.adopt(value, evaluation.scratch));
      if (evaluation.is_too_large()) break;
    }
    MemoryContextSwitchTo(outer);
    return result;
  }

  TypeShape shape_;
  ExprState* state_;
  bool can_fail_;
  const Binding* binding_;
  SlotLoader loader_;
};

}  // namespace

Expression* compile_column(const Compiler& compiler, const Var& column) {
  return compiler.make<ColumnReference>(column);
}

Expression* compile_constant(const Compiler& compiler, Expr* expression) {
  return compiler.make<ConstantSubtree>(expression);
}

Expression* compile_placeholder(const Compiler& compiler, const CaseTestExpr& placeholder) {
  if (compiler.binding == nullptr) elog(ERROR, "a placeholder stands outside any CASE");
  return compiler.make<Placeholder>(placeholder.typeId);
}

Expression* compile_binding(const Compiler& compiler, Binding& binding, Expression* body,
                            Oid type) {
  return compiler.make<BindingScope>(binding, body, type);
}

Expression* compile_for_stock(const Compiler& compiler, Expr* expression) {
  return compiler.make<StockSubtree>(expression);
}

}  // namespace mmrel
