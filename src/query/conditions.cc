#include "mmrel/query/conditions.h"

#include <cassert>

#include "mmrel/query/expr/analysis.h"
#include "mmrel/query/operators.h"

extern "C" {
#include "nodes/makefuncs.h"
#include "nodes/pathnodes.h"
#include "utils/fmgroids.h"
}

namespace mmrel {
namespace {

bool is_among(Oid oid, std::initializer_list<Oid> oids) {
  return std::ranges::find(oids, oid) != oids.end();
}

// Null unless the second argument is a constant that is not null.
const Const* second_constant(const List* arguments) {
  assert(list_length(arguments) == 2);
  const auto* constant = node_if<Const>(strip_relabeling(lsecond(arguments)), T_Const);
  return constant != nullptr && !constant->constisnull ? constant : nullptr;
}

// LIKE raises an error if matching reaches an escape character at the end of the pattern.
bool is_safe_pattern(const Const* pattern) {
  if (pattern == nullptr || pattern->consttype != TEXTOID) return false;
  const Bytes bytes = payload_of(pattern->constvalue);
  return bytes.empty() || bytes.back() != std::byte{'\\'};
}

// Only a positive divisor is safe: dividing the smallest integer by -1 overflows.
bool is_safe_divisor(const Const* divisor) {
  return divisor != nullptr && divisor->constbyval &&
         static_cast<int64_t>(TypeShape(divisor->constlen, true).word_of(divisor->constvalue)) > 0;
}

// Functions on text refuse an unknown collation, and some refuse one that is not deterministic.
bool has_safe_collation(const List* arguments, Oid collation) {
  if (OidIsValid(collation)) return get_collation_isdeterministic(collation);
  return arguments == NIL || !type_is_collatable(exprType(as_node(linitial(arguments))));
}

// Numerics of declared precisions are far too small for a sum or a product to overflow.
bool are_bounded_numerics(const List* operands) {
  for (void* member : Members<void*>(operands)) {
    Expr* operand = strip_relabeling(member);
    const auto* constant = node_if<Const>(operand, T_Const);
    const bool is_small =
        constant != nullptr &&
        (constant->constisnull || read_wide_decimal(payload_of(constant->constvalue)));
    if (!is_small && exprTypmod(as_node(operand)) < 0) return false;
  }
  return true;
}

bool is_safe_call(Oid function, const List* arguments, Oid collation) {
  if (function >= FirstGenbkiObjectId) return false;
  const Kernel* kernel = kernel_of(function);
  const bool never_fails = kernel != nullptr && kernel->has(Kernel::kNeverFails);
  if (never_fails && !kernel->has(Kernel::kNeedsDeterministicCollation)) return true;
  if (!has_safe_collation(arguments, collation)) return false;
  if (never_fails) return true;
  if (is_among(function, {F_NUMERIC_ADD, F_NUMERIC_SUB, F_NUMERIC_MUL}))
    return are_bounded_numerics(arguments);
  if (is_among(function, {F_TEXTLIKE, F_TEXTNLIKE, F_TEXTICLIKE, F_TEXTICNLIKE, F_BPCHARLIKE,
                          F_BPCHARNLIKE, F_BPCHARICLIKE, F_BPCHARICNLIKE})) {
    return is_safe_pattern(second_constant(arguments));
  }
  if (is_among(function, {F_INT2DIV, F_INT24DIV, F_INT4DIV, F_INT84DIV, F_INT8DIV, F_INT2MOD,
                          F_INT4MOD, F_INT8MOD})) {
    return is_safe_divisor(second_constant(arguments));
  }
  // These raise an error for an element type that has no equality operator.
  if (is_among(function, {F_ARRAYCONTAINS, F_ARRAYCONTAINED, F_ARRAYOVERLAP})) {
    return is_among(exprType(as_node(linitial(arguments))),
                    {INT4ARRAYOID, INT8ARRAYOID, TEXTARRAYOID, VARCHARARRAYOID, UUIDARRAYOID});
  }
  return is_among(function, {F_NOW, F_LOWER_TEXT, F_UPPER_TEXT}) || get_func_leakproof(function);
}

bool is_safe_operator(Oid oid, const List* arguments, Oid collation) {
  return is_safe_call(get_opcode(oid), arguments, collation);
}

// `skips_constants` points at a bool.
bool can_fail_walker(Node* node, void* skips_constants) {
  if (node == nullptr) return false;
  if (*static_cast<bool*>(skips_constants) && !IsA(node, RestrictInfo) && !IsA(node, List) &&
      is_constant_expression(node)) {
    return false;
  }
  bool is_safe = false;
  switch (nodeTag(node)) {
    case T_RestrictInfo:
      return can_fail_walker(as_node(castNode(RestrictInfo, node)->clause), skips_constants);
    // Any other kind of parameter may be the result of a subquery, which runs on first use.
    case T_Param:
      return castNode(Param, node)->paramkind != PARAM_EXTERN;
    case T_OpExpr:
    case T_DistinctExpr:
    case T_NullIfExpr: {
      const auto* call = reinterpret_cast<OpExpr*>(node);
      is_safe = is_safe_operator(call->opno, call->args, call->inputcollid);
      break;
    }
    case T_ScalarArrayOpExpr: {
      const auto* call = castNode(ScalarArrayOpExpr, node);
      is_safe = is_safe_operator(call->opno, call->args, call->inputcollid);
      break;
    }
    case T_FuncExpr: {
      const auto* call = castNode(FuncExpr, node);
      is_safe = is_safe_call(call->funcid, call->args, call->inputcollid);
      break;
    }
    case T_ArrayExpr:
      is_safe = !castNode(ArrayExpr, node)->multidims;
      break;
    case T_MinMaxExpr:
      is_safe = get_typbyval(exprType(node)) || exprType(node) == NUMERICOID;
      break;
    // Where these stand in a condition, a node below has worked them out.
    case T_Aggref:
    case T_WindowFunc:
      return false;
    case T_BoolExpr:
    case T_BooleanTest:
    case T_CaseExpr:
    case T_CaseTestExpr:
    case T_CoalesceExpr:
    case T_Const:
    case T_List:
    case T_NullTest:
    case T_PlaceHolderVar:
    case T_RelabelType:
    case T_SQLValueFunction:
    case T_Var:
      is_safe = true;
      break;
    default:
      break;
  }
  return !is_safe || walk_expression(node, can_fail_walker, skips_constants);
}

}  // namespace

bool can_fail(void* expression) {
  bool skips_constants = false;
  return can_fail_walker(as_node(expression), &skips_constants);
}

bool can_fail_for_rows(void* expression) {
  bool skips_constants = true;
  return can_fail_walker(as_node(expression), &skips_constants);
}

bool call_can_fail(Oid function, const List* arguments, Oid collation) {
  return !is_safe_call(function, arguments, collation);
}

Expr* null_unless(Expr* condition, Expr* value) {
  CaseWhen* when = makeNode(CaseWhen);
  when->expr = condition;
  when->result = value;
  CaseExpr* choice = makeNode(CaseExpr);
  choice->casetype = exprType(as_node(value));
  choice->casecollid = exprCollation(as_node(value));
  choice->args = lappend(NIL, when);
  choice->defresult = &makeNullConst(choice->casetype, -1, choice->casecollid)->xpr;
  when->location = choice->location = -1;
  return &choice->xpr;
}

SplitConditions split_conditions(const List* conditions) {
  SplitConditions split;
  // Set once a condition that can fail is late, since nothing may move ahead of that one.
  bool must_be_late = false;
  for (Expr* condition : Members<Expr*>(conditions)) {
    const bool fails = must_be_late || can_fail(condition);
    if (must_be_late || !is_vector_expression(condition)) {
      split.late = lappend(split.late, condition);
      must_be_late = fails;
      continue;
    }
    // The late conditions so far may guard this one, so they have to run before it.
    if (fails) split.early = list_concat(split.early, std::exchange(split.late, NIL));
    split.early = lappend(split.early, condition);
  }
  return split;
}

}  // namespace mmrel
