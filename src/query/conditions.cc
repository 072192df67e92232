#include "mmrel/query/conditions.h"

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
  const auto* constant = node_if<Const>(bare(lsecond(arguments)), T_Const);
  return constant != nullptr && !constant->constisnull ? constant : nullptr;
}

// LIKE fails when a match gets as far as an escape character at the end.
bool is_safe_pattern(const Const* pattern) {
  if (pattern == nullptr || pattern->consttype != TEXTOID) return false;
  const Bytes bytes = payload_of(pattern->constvalue);
  return bytes.empty() || bytes.back() != std::byte{'\\'};
}

// The smallest integer overflows when it is divided by -1.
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
  // Some types have no equality.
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

bool find_failure(Node* node, void* context) {
  if (node == nullptr) return false;
  bool is_safe = false;
  switch (nodeTag(node)) {
    case T_RestrictInfo:
      return find_failure(as_node(castNode(RestrictInfo, node)->clause), context);
    // Any other may be the result of a subquery, which runs when it is first needed.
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
  return !is_safe || walk_expression(node, find_failure, context);
}

// For a vector condition that can fail: whether a batch needs its operands exactly if the server
// would. No row passes a plain comparison without the operand. But a row may pass an OR without it,
// and be the last that is wanted. And an AND inside goes on after a null, where a batch does not.
bool needs_operands_in_turn(Expr* condition, Reading reading) {
  const auto* logic = node_if<BoolExpr>(condition, T_BoolExpr);
  if (logic == nullptr) return true;
  if (logic->boolop != OR_EXPR || reading == Reading::kMayStop) return false;
  for (Expr* part : Members<Expr*>(logic->args)) {
    if (IsA(part, BoolExpr) && can_fail(part)) return false;
  }
  return true;
}

}  // namespace

bool can_fail(void* expression) { return find_failure(as_node(expression), nullptr); }

SplitConditions split_conditions(const List* conditions, Reading reading) {
  SplitConditions split;
  bool is_barred = false;
  for (Expr* member : Members<Expr*>(conditions)) {
    const auto* wrapper = node_if<RestrictInfo>(member, T_RestrictInfo);
    Expr* condition = wrapper != nullptr ? wrapper->clause : member;
    const bool fails = is_barred || can_fail(condition);
    if (is_barred || !is_vector_condition(condition) ||
        (fails && !needs_operands_in_turn(condition, reading))) {
      split.late = lappend(split.late, member);
      is_barred = fails;
      continue;
    }
    if (fails) split.early = list_concat(split.early, std::exchange(split.late, NIL));
    split.early = lappend(split.early, member);
  }
  return split;
}

}  // namespace mmrel
