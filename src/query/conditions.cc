#include "mmrel/query/conditions.h"

#include <cassert>

#include "mmrel/query/operators.h"

extern "C" {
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

bool is_safe_call(Oid function, const List* arguments, Oid collation) {
  if (function >= FirstGenbkiObjectId || !has_safe_collation(arguments, collation)) return false;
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
  return is_among(function, {F_NOW, F_LOWER_TEXT, F_UPPER_TEXT, F_LENGTH_TEXT, F_TEXT_BPCHAR,
                             F_JSONB_OBJECT_FIELD, F_JSONB_OBJECT_FIELD_TEXT, F_JSONB_CONTAINS,
                             F_JSONB_EXISTS}) ||
         get_func_leakproof(function);
}

bool is_safe_operator(Oid oid, const List* arguments, Oid collation) {
  return comparison_of(oid, collation) || is_safe_call(get_opcode(oid), arguments, collation);
}

bool can_fail_walker(Node* node, void* context) {
  if (node == nullptr) return false;
  bool is_safe = false;
  switch (nodeTag(node)) {
    case T_RestrictInfo:
      return can_fail_walker(as_node(castNode(RestrictInfo, node)->clause), context);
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
  return !is_safe || walk_expression(node, can_fail_walker, context);
}

// For a vector condition that can fail: whether a batch evaluates its operands only when the server
// would. A plain comparison always needs its operand. A row can pass an OR without a later operand,
// and be the last row that the reader wants. The server's nested AND goes on after a null, whereas
// a batch's stops.
bool evaluates_operands_like_stock(Expr* condition, Consumption consumption) {
  const auto* logic = node_if<BoolExpr>(condition, T_BoolExpr);
  if (logic == nullptr) return true;
  if (logic->boolop != OR_EXPR || consumption == Consumption::kMayStop) return false;
  for (Expr* part : Members<Expr*>(logic->args)) {
    if (IsA(part, BoolExpr) && can_fail(part)) return false;
  }
  return true;
}

}  // namespace

bool can_fail(void* expression) { return can_fail_walker(as_node(expression), nullptr); }

SplitConditions split_conditions(const List* conditions, Consumption consumption) {
  SplitConditions split;
  // Set once a condition that can fail is late, since nothing may move ahead of that one.
  bool must_be_late = false;
  for (Expr* member : Members<Expr*>(conditions)) {
    const auto* wrapper = node_if<RestrictInfo>(member, T_RestrictInfo);
    Expr* condition = wrapper != nullptr ? wrapper->clause : member;
    const bool fails = must_be_late || can_fail(condition);
    if (must_be_late || !is_vector_condition(condition) ||
        (fails && !evaluates_operands_like_stock(condition, consumption))) {
      split.late = lappend(split.late, member);
      must_be_late = fails;
      continue;
    }
    // The late conditions so far may guard this one, so they have to run before it.
    if (fails) split.early = list_concat(split.early, std::exchange(split.late, NIL));
    split.early = lappend(split.early, member);
  }
  return split;
}

}  // namespace mmrel
