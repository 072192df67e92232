#include "mmrel/query/expr/compiler.h"

#include "mmrel/query/operators.h"

namespace mmrel {

Expression* Expression::compile(Evaluator& evaluator, Expr* expression) {
  MemoryContext outer = MemoryContextSwitchTo(evaluator.context());
  Expression* compiled = Compiler{evaluator}.compile(expression);
  MemoryContextSwitchTo(outer);
  return compiled;
}

std::span<Expression*> Compiler::compile_all(const List* expressions) const {
  const auto count = static_cast<size_t>(list_length(expressions));
  const std::span compiled(array_in<Expression*>(evaluator.context(), count), count);
  for (size_t at = 0; at < count; at++)
    compiled[at] = compile(list_nth(expressions, static_cast<int>(at)));
  return compiled;
}

Expression* Compiler::compile(void* node) const {
  check_stack_depth();
  Expr* expression = strip_relabeling(node);
  switch (kind_of(expression)) {
    case ExpressionKind::kColumn:
      return compile_column(*this, *castNode(Var, expression));
    case ExpressionKind::kConstant:
      return compile_constant(*this, expression);
    case ExpressionKind::kPlaceholder:
      return compile_placeholder(*this, *castNode(CaseTestExpr, expression));
    case ExpressionKind::kCall:
      return compile_call(*this, expression);
    case ExpressionKind::kNullIf:
      return compile_null_if(*this, expression);
    case ExpressionKind::kIsDistinct:
      return compile_is_distinct(*this, expression);
    case ExpressionKind::kLogic:
      return compile_logic(*this, *castNode(BoolExpr, expression));
    case ExpressionKind::kTest:
      return compile_test(*this, expression);
    case ExpressionKind::kCase:
      return compile_case(*this, *castNode(CaseExpr, expression));
    case ExpressionKind::kCoalesce:
      return compile_coalesce(*this, *castNode(CoalesceExpr, expression));
    case ExpressionKind::kExtreme:
      return compile_extreme(*this, *castNode(MinMaxExpr, expression));
    case ExpressionKind::kInArray:
      return compile_in_array(*this, *castNode(ScalarArrayOpExpr, expression));
    case ExpressionKind::kInColumn:
      return compile_in_column(*this, *castNode(ScalarArrayOpExpr, expression));
    case ExpressionKind::kEachElement: {
      const auto& test = *castNode(ScalarArrayOpExpr, expression);
      auto& left = *make_in<Binding>(evaluator.context(), compile(linitial(test.args)));
      return compile_binding(*this, left, with(left).compile(comparisons_with_elements(test)),
                             BOOLOID);
    }
    case ExpressionKind::kInSubquery:
      return compile_in_subquery(*this, *castNode(SubPlan, expression));
    case ExpressionKind::kTextCast:
      return compile_text_cast(*this, *castNode(CoerceViaIO, expression));
    case ExpressionKind::kStock:
      evaluator.fallbacks.push_back({expression, why_stock(expression)});
      return compile_for_stock(*this, expression);
  }
  pg_unreachable();
}

}  // namespace mmrel
