#include "mmrel/query/expr/analysis.h"

#include "mmrel/query/operators.h"

extern "C" {
#include "nodes/makefuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/array.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

// Each element costs a node, and a pass over the rows.
constexpr int kMostExpandedElements = 64;

// Before the plan is complete, a node's columns may also be aggregates and the like.
bool is_column(Node* node) {
  return IsA(node, Var) || IsA(node, PlaceHolderVar) || IsA(node, Aggref) ||
         IsA(node, GroupingFunc) || IsA(node, WindowFunc);
}

bool differs_between_rows(Node* node, void* context) {
  if (node == nullptr) return false;
  // Its expression for the elements has a placeholder of its own.
  if (IsA(node, ArrayCoerceExpr))
    return differs_between_rows(as_node(castNode(ArrayCoerceExpr, node)->arg), context);
  return is_column(node) || IsA(node, SubPlan) || IsA(node, AlternativeSubPlan) ||
         IsA(node, CaseTestExpr) || IsA(node, CurrentOfExpr) ||
         walk_expression(node, differs_between_rows, context);
}

Oid type_of_argument(const List* arguments, int number) {
  return exprType(as_node(list_nth(arguments, number)));
}

// Both operands must have the same images (query/rows/keys.h).
bool can_hash_for(Oid equality, Oid collation, Oid left_type) {
  if (!OidIsValid(equality) || !op_hashjoinable(equality, left_type) || !op_strict(equality))
    return false;
  Oid left = InvalidOid;
  Oid right = InvalidOid;
  if (!get_op_hash_functions(equality, &left, &right) ||
      (!OidIsValid(collation) && type_is_collatable(left_type)))
    return false;
  op_input_types(equality, &left, &right);
  // The hash of a name ignores the collation.
  if ((left == NAMEOID || right == NAMEOID) && !get_collation_isdeterministic(collation))
    return false;
  return left == right || comparison_of(equality, collation).has_value();
}

int count_elements_of(const Const& array) {
  const ArrayType* elements = DatumGetArrayTypeP(array.constvalue);
  return ArrayGetNItems(ARR_NDIM(elements), ARR_DIMS(elements));
}

ExpressionKind kind_of_array_test(const ScalarArrayOpExpr& test) {
  void* array = lsecond(test.args);
  const Oid equality = equality_in(test);
  if (!is_constant_expression(array)) {
    const Oid function = OidIsValid(equality) ? get_opcode(equality) : InvalidOid;
    const bool is_plain = function == F_INT4EQ || function == F_INT8EQ ||
                          (function == F_TEXTEQ && comparison_of(equality, test.inputcollid));
    return is_plain && !contain_subplans(as_node(test.args)) ? ExpressionKind::kInColumn
                                                             : ExpressionKind::kStock;
  }
  if (can_hash_for(equality, test.inputcollid, type_of_argument(test.args, 0)))
    return ExpressionKind::kInArray;
  const auto* constant = node_if<Const>(array, T_Const);
  const int count =
      constant != nullptr && !constant->constisnull ? count_elements_of(*constant) : 0;
  return count > 0 && count <= kMostExpandedElements ? ExpressionKind::kEachElement
                                                     : ExpressionKind::kStock;
}

// Only where the server too would read the subquery once, into a hash table.
bool is_set_test(const SubPlan& subquery) {
  const auto* test = node_if<OpExpr>(subquery.testexpr, T_OpExpr);
  return subquery.useHashTable && test != nullptr && list_length(subquery.paramIds) == 1 &&
         IsA(strip_relabeling(lsecond(test->args)), Param) &&
         can_hash_for(test->opno, test->inputcollid, type_of_argument(test->args, 0));
}

bool is_plain_text_cast(const CoerceViaIO& cast) {
  const Oid from = exprType(as_node(cast.arg));
  const auto is_text = [](Oid type) { return type == TEXTOID || type == VARCHAROID; };
  if (from >= FirstGenbkiObjectId || cast.resulttype >= FirstGenbkiObjectId ||
      (!is_text(from) && cast.resulttype != TEXTOID)) {
    return false;
  }
  const FunctionUse input = function_in(calls_of_text_cast(cast));
  return kernel_of(input.function) != nullptr &&
         func_strict(function_in(static_cast<Expr*>(linitial(input.arguments))).function);
}

// The stock evaluator alone counts a function's calls for pg_stat_user_functions.
bool is_counted(Oid function) {
  return function >= FirstGenbkiObjectId && pgstat_track_functions != TRACK_FUNC_OFF;
}

// Null unless only the stock evaluator may call the function.
const char* why_function_is_for_stock(Oid function) {
  if (is_counted(function)) return "track_functions counts its calls";
  // Kernels give their results shorter headers than the server does.
  return function == F_PG_COLUMN_SIZE ? "it shows how a value is stored" : nullptr;
}

// Calls visit(operand) for the subtrees that the evaluator has under this node.
template <typename Visit>
void for_each_operand(Expr* expression, ExpressionKind kind, Visit visit) {
  switch (kind) {
    case ExpressionKind::kColumn:
    case ExpressionKind::kConstant:
    case ExpressionKind::kPlaceholder:
    case ExpressionKind::kStock:
      return;
    case ExpressionKind::kTextCast:
      return visit(calls_of_text_cast(*castNode(CoerceViaIO, expression)));
    case ExpressionKind::kEachElement:
      visit(comparisons_with_elements(*castNode(ScalarArrayOpExpr, expression)));
      return visit(linitial(castNode(ScalarArrayOpExpr, expression)->args));
    case ExpressionKind::kInSubquery:
      return visit(linitial(castNode(OpExpr, castNode(SubPlan, expression)->testexpr)->args));
    default:
      walk_expression(
          as_node(expression),
          [](Node* operand, void* function) {
            if (operand != nullptr) (*static_cast<Visit*>(function))(operand);
            return false;
          },
          &visit);
  }
}

bool is_call(ExpressionKind kind) {
  return kind == ExpressionKind::kCall || kind == ExpressionKind::kNullIf ||
         kind == ExpressionKind::kIsDistinct;
}

Nanoseconds work_of_node(Expr* expression, ExpressionKind kind) {
  constexpr Nanoseconds kOnValues = 3 * work::kColumn;
  const auto by_shape = [](void* operand) {
    return get_typbyval(exprType(as_node(operand))) ? work::kColumn : kOnValues;
  };
  if (kind == ExpressionKind::kConstant || kind == ExpressionKind::kPlaceholder) return 0;
  if (kind == ExpressionKind::kColumn) return by_shape(expression);
  if (kind == ExpressionKind::kStock) {
    QualCost cost;
    cost_qual_eval_node(&cost, as_node(expression), nullptr);
    return work::kStockEvaluation + work::time_of(cost.per_tuple, cpu_operator_cost);
  }
  if (!is_call(kind)) return kind == ExpressionKind::kLogic ? work::kColumn : kOnValues;
  const FunctionUse use = function_in(expression);
  if (choose_kernel(use).kernel != nullptr) return by_shape(linitial(use.arguments));
  HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(use.function));
  const double operators =
      row != nullptr ? reinterpret_cast<Form_pg_proc>(GETSTRUCT(row))->procost : 1;
  if (row != nullptr) ReleaseSysCache(row);
  return operators * work::kOperator;
}

}  // namespace

bool is_constant_expression(void* expression) {
  Node* node = as_node(expression);
  return IsA(node, Const) || IsA(node, Param) ||
         (!differs_between_rows(node, nullptr) && !contain_volatile_functions(node));
}

ExpressionKind kind_of(Expr* expression) {
  using enum ExpressionKind;
  if (is_column(as_node(expression))) return kColumn;
  if (is_constant_expression(expression)) return kConstant;
  switch (nodeTag(expression)) {
    case T_CaseTestExpr:
      return kPlaceholder;
    case T_FuncExpr:
    case T_OpExpr:
      return why_function_is_for_stock(function_in(expression).function) != nullptr ? kStock
                                                                                    : kCall;
    case T_NullIfExpr:
      return kNullIf;
    case T_DistinctExpr:
      return kIsDistinct;
    case T_BoolExpr:
      return kLogic;
    case T_NullTest:
      return castNode(NullTest, expression)->argisrow ? kStock : kTest;
    case T_BooleanTest:
      return kTest;
    case T_CaseExpr:
      return kCase;
    case T_CoalesceExpr:
      return kCoalesce;
    case T_MinMaxExpr:
      return OidIsValid(default_order_of(exprType(as_node(expression)))) ? kExtreme : kStock;
    case T_ScalarArrayOpExpr:
      return kind_of_array_test(*castNode(ScalarArrayOpExpr, expression));
    case T_SubPlan:
      return is_set_test(*castNode(SubPlan, expression)) ? kInSubquery : kStock;
    case T_CoerceViaIO:
      return is_plain_text_cast(*castNode(CoerceViaIO, expression)) ? kTextCast : kStock;
    default:
      return kStock;
  }
}

FunctionUse function_in(Expr* expression) {
  if (const auto* call = node_if<FuncExpr>(expression, T_FuncExpr))
    return {call->funcid, call->args, call->inputcollid};
  const auto* call = reinterpret_cast<OpExpr*>(expression);
  return {OidIsValid(call->opfuncid) ? call->opfuncid : get_opcode(call->opno), call->args,
          call->inputcollid};
}

KernelChoice choose_kernel(const FunctionUse& use) {
  const Kernel* kernel = kernel_of(use.function);
  if (kernel == nullptr) return {nullptr, "the function has no kernel"};
  if (kernel->has(Kernel::kNeedsDeterministicCollation) &&
      (!OidIsValid(use.collation) || !get_collation_isdeterministic(use.collation))) {
    return {nullptr, "the kernel needs a deterministic collation"};
  }
  for (int argument = 0; argument < list_length(use.arguments); argument++) {
    if (kernel->needs_constant(argument) &&
        !is_constant_expression(list_nth(use.arguments, argument)))
      return {nullptr, "the kernel needs an argument that is the same for all rows"};
  }
  return {kernel, nullptr};
}

Expr* calls_of_text_cast(const CoerceViaIO& cast) {
  Oid output = InvalidOid;
  Oid input = InvalidOid;
  Oid parameter = InvalidOid;
  bool is_varlena = false;
  getTypeOutputInfo(exprType(as_node(cast.arg)), &output, &is_varlena);
  getTypeInputInfo(cast.resulttype, &input, &parameter);
  List* arguments = lappend(NIL, makeFuncExpr(output, CSTRINGOID, lappend(NIL, cast.arg),
                                              InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL));
  arguments =
      lappend(arguments, makeConst(OIDOID, -1, InvalidOid, sizeof(Oid), parameter, false, true));
  arguments = lappend(
      arguments, makeConst(INT4OID, -1, InvalidOid, sizeof(int32), Int32GetDatum(-1), false, true));
  return &makeFuncExpr(input, cast.resulttype, arguments, cast.resultcollid, InvalidOid,
                       COERCE_EXPLICIT_CALL)
              ->xpr;
}

Expr* comparisons_with_elements(const ScalarArrayOpExpr& test) {
  const auto* array = castNode(Const, lsecond(test.args));
  ArrayType* elements = DatumGetArrayTypeP(array->constvalue);
  const Oid type = ARR_ELEMTYPE(elements);
  const TypeShape shape(type);
  CaseTestExpr* left = makeNode(CaseTestExpr);
  left->typeId = type_of_argument(test.args, 0);
  left->typeMod = -1;

  List* comparisons = NIL;
  ArrayIterator iterator = array_create_iterator(elements, 0, nullptr);
  Datum value = 0;
  for (bool is_null = false; array_iterate(iterator, &value, &is_null);) {
    Const* element =
        makeConst(type, -1, array->constcollid, shape.length, value, is_null, shape.by_value);
    Expr* comparison = make_opclause(test.opno, BOOLOID, false, &left->xpr, &element->xpr,
                                     InvalidOid, test.inputcollid);
    set_opfuncid(castNode(OpExpr, comparison));
    comparisons = lappend(comparisons, comparison);
  }
  return makeBoolExpr(test.useOr ? OR_EXPR : AND_EXPR, comparisons, -1);
}

Oid equality_in(const ScalarArrayOpExpr& test) {
  return test.useOr ? test.opno : get_negator(test.opno);
}

const char* why_stock(Expr* expression) {
  if (IsA(expression, SubPlan)) return "it is a subquery";
  if (contain_volatile_functions(as_node(expression))) return "it is volatile";
  return IsA(expression, FuncExpr) || IsA(expression, OpExpr)
             ? why_function_is_for_stock(function_in(expression).function)
             : "this kind of expression has no vector node";
}

std::optional<Fallback> first_fallback_in(void* node) {
  check_stack_depth();
  std::optional<Fallback> found;
  const auto search = [&](void* operand) {
    if (!found) found = first_fallback_in(operand);
  };
  if (IsA(node, List)) {
    for (void* member : Members<void*>(static_cast<List*>(node))) search(member);
    return found;
  }
  Expr* expression = strip_relabeling(node);
  const ExpressionKind kind = kind_of(expression);
  if (kind == ExpressionKind::kStock || kind == ExpressionKind::kInSubquery)
    return Fallback{expression, why_stock(expression)};
  if (const char* reason = is_call(kind) ? choose_kernel(function_in(expression)).reason : nullptr)
    return Fallback{expression, reason};
  for_each_operand(expression, kind, search);
  return found;
}

Nanoseconds vector_work(void* node) {
  check_stack_depth();
  Nanoseconds work = 0;
  const auto add = [&](void* operand) { work += vector_work(operand); };
  if (node == nullptr || IsA(node, List)) {
    for (void* member : Members<void*>(static_cast<List*>(node))) add(member);
    return work;
  }
  if (const auto* choice = node_if<AlternativeSubPlan>(node, T_AlternativeSubPlan))
    return vector_work(linitial(choice->subplans));
  Expr* expression = strip_relabeling(node);
  const ExpressionKind kind = kind_of(expression);
  for_each_operand(expression, kind, add);
  return work + work_of_node(expression, kind);
}

}  // namespace mmrel
