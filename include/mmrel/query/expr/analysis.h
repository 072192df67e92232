// What the evaluator makes of an expression. The planner and the compiler both use these functions,
// so that they agree; but no result depends on the planner's view.
#pragma once

#include "mmrel/access/cost_model.h"
#include "mmrel/query/kernels/kernel.h"

namespace mmrel {

// The kinds of node in the evaluator's tree.
enum class ExpressionKind : uint8_t {
  kColumn,
  kConstant,  // the same for all rows until the plan node is rescanned
  kPlaceholder,
  kCall,
  kNullIf,
  kIsDistinct,
  kLogic,
  kTest,  // IS NULL, IS TRUE and the like
  kCase,
  kCoalesce,
  kExtreme,  // GREATEST and LEAST
  kInArray,
  kInColumn,  // = ANY of an array that differs between rows
  kEachElement,
  kInSubquery,
  kTextCast,
  kStock,
};

// For an expression without binary-compatible casts at its top.
ExpressionKind kind_of(Expr* expression);

bool is_constant_expression(void* expression);

struct FunctionUse {
  Oid function;
  List* arguments;
  Oid collation;
};
// For kCall, kNullIf and kIsDistinct.
FunctionUse function_in(Expr* expression);

// A call's kernel, or else why it has none.
struct KernelChoice {
  const Kernel* kernel;
  const char* reason;
};
KernelChoice choose_kernel(const FunctionUse& use);

// For kTextCast: the calls of the output and the input function.
Expr* calls_of_text_cast(const CoerceViaIO& cast);
// For kEachElement: an OR or an AND with a comparison for each element, in which a placeholder
// stands for the left operand.
Expr* comparisons_with_elements(const ScalarArrayOpExpr& test);
// For kInArray and kInColumn: the equality that is tested, or whose negator is.
Oid equality_in(const ScalarArrayOpExpr& test);

// A part of an expression that needs the server for each row.
struct Fallback {
  Expr* expression;
  const char* reason;
};
// For kStock.
const char* why_stock(Expr* expression);
// Takes an expression, or a list of them.
std::optional<Fallback> first_fallback_in(void* node);
inline bool is_vector_expression(void* expression) { return !first_fallback_in(expression); }

// The time to evaluate an expression, or a list of them, for one row of a batch.
Nanoseconds vector_work(void* node);

}  // namespace mmrel
