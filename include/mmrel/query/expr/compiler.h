// Turns the server's expressions into the evaluator's tree. Each family of nodes has a file.
#pragma once

#include "mmrel/query/expr/analysis.h"
#include "mmrel/query/expr/expression.h"

namespace mmrel {

// The value that a simple CASE compares, which its conditions read through a placeholder.
struct Binding {
  explicit Binding(Expression* bound) : expression(bound) {}

  Expression* expression;
  const Column* values = nullptr;
};

struct Compiler {
  Expression* compile(void* node) const;
  std::span<Expression*> compile_all(const List* expressions) const;
  Compiler with(Binding& inner) const { return {evaluator, &inner}; }

  template <typename T, typename... Arguments>
  T* make(Arguments&&... arguments) const {
    return make_in<T>(evaluator.context(), *this, std::forward<Arguments>(arguments)...);
  }

  Evaluator& evaluator;
  Binding* binding = nullptr;
};

// leaves.cc
Expression* compile_column(const Compiler& compiler, const Var& column);
Expression* compile_constant(const Compiler& compiler, Expr* expression);
Expression* compile_placeholder(const Compiler& compiler, const CaseTestExpr& placeholder);
Expression* compile_for_stock(const Compiler& compiler, Expr* expression);
// `body` reads the binding's values.
Expression* compile_binding(const Compiler& compiler, Binding& binding, Expression* body, Oid type);

// calls.cc
Expression* compile_call(const Compiler& compiler, Expr* call);
Expression* compile_text_cast(const Compiler& compiler, const CoerceViaIO& cast);
Expression* compile_null_if(const Compiler& compiler, Expr* call);
Expression* compile_is_distinct(const Compiler& compiler, Expr* call);

// logic.cc
Expression* compile_logic(const Compiler& compiler, const BoolExpr& logic);
Expression* compile_test(const Compiler& compiler, Expr* test);

// choices.cc
Expression* compile_case(const Compiler& compiler, const CaseExpr& choice);
Expression* compile_coalesce(const Compiler& compiler, const CoalesceExpr& choice);
Expression* compile_extreme(const Compiler& compiler, const MinMaxExpr& choice);

// membership.cc
Expression* compile_in_array(const Compiler& compiler, ScalarArrayOpExpr& test);
Expression* compile_in_column(const Compiler& compiler, ScalarArrayOpExpr& test);
Expression* compile_in_subquery(const Compiler& compiler, SubPlan& subquery);

}  // namespace mmrel
