#include "mmrel/query/operators.h"

extern "C" {
#include "catalog/objectaccess.h"
#include "catalog/pg_aggregate.h"
#include "catalog/pg_operator.h"
#include "nodes/makefuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/array.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

// Each element of an IN list costs a pass over the column. A longer list is left to the server,
// which hashes it.
constexpr int kLongestList = 16;

// The operator's catalog row, or nothing if it is not built in.
std::optional<FormData_pg_operator> builtin_operator(Oid oid) {
  if (oid >= FirstGenbkiObjectId) return std::nullopt;
  HeapTuple tuple = SearchSysCache1(OPEROID, ObjectIdGetDatum(oid));
  if (tuple == nullptr) return std::nullopt;
  const auto row = *reinterpret_cast<Form_pg_operator>(GETSTRUCT(tuple));
  ReleaseSysCache(tuple);
  return row;
}

template <typename T, size_t kCount>
std::optional<T> by_name(const FormData_pg_operator& row,
                         const std::pair<const char*, T> (&meanings)[kCount]) {
  for (const auto& [name, meaning] : meanings) {
    if (strcmp(NameStr(row.oprname), name) == 0) return meaning;
  }
  return std::nullopt;
}

bool is_integer(Oid type) { return type == INT2OID || type == INT4OID || type == INT8OID; }
bool is_float(Oid type) { return type == FLOAT4OID || type == FLOAT8OID; }

std::optional<Domain> domain_of(Oid left, Oid right, Oid collation) {
  if (is_integer(left) && is_integer(right)) return Domain::kInteger;
  if (is_float(left) && is_float(right)) return Domain::kFloat;
  if ((left == DATEOID && right == TIMESTAMPOID) || (left == TIMESTAMPOID && right == DATEOID)) {
    return Domain::kDateAndTimestamp;
  }
  switch (left == right ? left : InvalidOid) {
    case BOOLOID:
    case DATEOID:
    case MONEYOID:
    case TIMEOID:
    case TIMESTAMPOID:
    case TIMESTAMPTZOID:
      return Domain::kInteger;
    case NUMERICOID:
      return Domain::kNumeric;
    case ANYENUMOID:
    case CHAROID:
    case OIDOID:
      return Domain::kWord;
    case BYTEAOID:
      return Domain::kBytes;
    case UUIDOID:
      return Domain::kUuid;
    case TEXTOID:
    case BPCHAROID:
      if (!OidIsValid(collation) || !get_collation_isdeterministic(collation)) return std::nullopt;
      return left == TEXTOID ? Domain::kBytes : Domain::kPaddedText;
    default:
      return std::nullopt;
  }
}

// mmrel calls a fold's transition function outside the stock Agg node. Some functions refuse that,
// such as range_intersect_agg's, so only the aggregates listed here are computed as folds.
bool is_listed_fold(Oid aggregate) {
  // clang-format off
  constexpr Oid kFolds[] = {
      F_MIN_INT2, F_MAX_INT2, F_MIN_INT4, F_MAX_INT4, F_MIN_INT8, F_MAX_INT8,
      F_MIN_FLOAT4, F_MAX_FLOAT4, F_MIN_FLOAT8, F_MAX_FLOAT8,
      F_MIN_NUMERIC, F_MAX_NUMERIC, F_MIN_MONEY, F_MAX_MONEY,
      F_MIN_DATE, F_MAX_DATE, F_MIN_TIME, F_MAX_TIME, F_MIN_TIMETZ, F_MAX_TIMETZ,
      F_MIN_TIMESTAMP, F_MAX_TIMESTAMP, F_MIN_TIMESTAMPTZ, F_MAX_TIMESTAMPTZ,
      F_MIN_INTERVAL, F_MAX_INTERVAL, F_MIN_TEXT, F_MAX_TEXT, F_MIN_BPCHAR, F_MAX_BPCHAR,
      F_MIN_ANYARRAY, F_MAX_ANYARRAY, F_MIN_ANYENUM, F_MAX_ANYENUM, F_MIN_INET, F_MAX_INET,
      F_MIN_OID, F_MAX_OID, F_MIN_TID, F_MAX_TID, F_MIN_XID8, F_MAX_XID8, F_MIN_PG_LSN, F_MAX_PG_LSN,
      F_SUM_FLOAT4, F_SUM_FLOAT8, F_SUM_MONEY, F_SUM_INTERVAL,
      F_BIT_AND_INT2, F_BIT_AND_INT4, F_BIT_AND_INT8, F_BIT_AND_BIT,
      F_BIT_OR_INT2, F_BIT_OR_INT4, F_BIT_OR_INT8, F_BIT_OR_BIT,
      F_BIT_XOR_INT2, F_BIT_XOR_INT4, F_BIT_XOR_INT8, F_BIT_XOR_BIT,
      F_BOOL_AND, F_BOOL_OR, F_EVERY, kAnyValue};
  // clang-format on
  return std::ranges::count(kFolds, aggregate) > 0;
}

void require_execute_by(Oid user, Oid function, ObjectType kind) {
  const AclResult result = may_execute(function, user);
  if (result != ACLCHECK_OK) aclcheck_error(result, kind, get_func_name(function));
  InvokeFunctionExecuteHook(function);
}

// Whether the expression has one value for all rows until the node is rescanned.
bool is_stable_operand(Expr* expression) {
  Node* node = as_node(expression);
  return IsA(node, Const) || IsA(node, Param) ||
         !(contain_var_clause(node) || contain_subplans(node) || contain_volatile_functions(node));
}

}  // namespace

std::optional<Comparison> comparison_of(Oid comparison, Oid collation) {
  using enum OutcomeSet;
  constexpr std::pair<const char*, OutcomeSet> kMeanings[] = {
      {"=", kEqual},        {"<>", kUnequal}, {"<", kLess},
      {"<=", kLessOrEqual}, {">", kGreater},  {">=", kGreaterOrEqual}};
  const auto row = builtin_operator(comparison);
  const std::optional<OutcomeSet> outcomes = row ? by_name(*row, kMeanings) : std::nullopt;
  if (!outcomes) return std::nullopt;
  const std::optional<Domain> domain = domain_of(row->oprleft, row->oprright, collation);
  if (!domain || (has_only_equality(*domain) && outcomes != kEqual && outcomes != kUnequal)) {
    return std::nullopt;
  }
  return Comparison{*domain, *outcomes};
}

Expr* strip_relabeling(void* expression) {
  while (auto* cast = node_if<RelabelType>(expression, T_RelabelType)) expression = cast->arg;
  return static_cast<Expr*>(expression);
}

Var* as_column(void* expression) { return node_if<Var>(strip_relabeling(expression), T_Var); }

std::optional<ColumnComparison> column_comparison_in(Expr* condition) {
  const auto* call = node_if<OpExpr>(condition, T_OpExpr);
  if (call == nullptr || list_length(call->args) != 2) return std::nullopt;
  Expr* left = strip_relabeling(linitial(call->args));
  Expr* right = strip_relabeling(lsecond(call->args));
  if (!IsA(left, Var) && !IsA(right, Var)) return std::nullopt;
  std::optional<Comparison> comparison = comparison_of(call->opno, call->inputcollid);
  if (!comparison) return std::nullopt;
  if (!IsA(left, Var)) {
    std::swap(left, right);
    comparison->outcomes = mirrored(comparison->outcomes);
  }
  const bool known = IsA(right, Var) ? comparison->domain != Domain::kFloat &&
                                           comparison->domain != Domain::kDateAndTimestamp
                                     : is_stable_operand(right);
  if (!known) return std::nullopt;
  return ColumnComparison{*comparison, castNode(Var, left), right};
}

Expr* expand_in_list(Expr* condition) {
  const auto* list = node_if<ScalarArrayOpExpr>(condition, T_ScalarArrayOpExpr);
  const auto* array = list != nullptr ? node_if<Const>(lsecond(list->args), T_Const) : nullptr;
  if (array == nullptr || array->constisnull) return condition;
  ArrayType* elements = DatumGetArrayTypeP(array->constvalue);
  const int count = ArrayGetNItems(ARR_NDIM(elements), ARR_DIMS(elements));
  if (count == 0 || count > kLongestList) return condition;

  const Oid type = ARR_ELEMTYPE(elements);
  const TypeShape shape(type);
  List* comparisons = NIL;
  ArrayIterator iterator = array_create_iterator(elements, 0, nullptr);
  Datum value = 0;
  for (bool is_null = false; array_iterate(iterator, &value, &is_null);) {
    Const* element =
        makeConst(type, -1, array->constcollid, shape.length, value, is_null, shape.by_value);
    comparisons = lappend(comparisons, make_opclause(list->opno, BOOLOID, false,
                                                     static_cast<Expr*>(linitial(list->args)),
                                                     &element->xpr, InvalidOid, list->inputcollid));
  }
  return makeBoolExpr(list->useOr ? OR_EXPR : AND_EXPR, comparisons, -1);
}

bool is_vector_condition(Expr* condition) {
  condition = expand_in_list(condition);
  if (const auto* test = node_if<NullTest>(condition, T_NullTest)) {
    return !test->argisrow && as_column(test->arg) != nullptr;
  }
  if (const auto* logic = node_if<BoolExpr>(condition, T_BoolExpr)) {
    if (logic->boolop == NOT_EXPR) return as_column(linitial(logic->args)) != nullptr;
    for (Expr* part : Members<Expr*>(logic->args)) {
      if (!is_vector_condition(part)) return false;
    }
    return true;
  }
  return as_column(condition) != nullptr || column_comparison_in(condition);
}

std::optional<ArithmeticStep> arithmetic_step_in(Expr* expression) {
  using enum Operation;
  if (const auto* cast = node_if<FuncExpr>(expression, T_FuncExpr)) {
    constexpr Oid kWidenings[] = {F_INT4_INT2,    F_INT8_INT2,    F_INT8_INT4,
                                  F_NUMERIC_INT2, F_NUMERIC_INT4, F_NUMERIC_INT8};
    if (std::ranges::count(kWidenings, cast->funcid) == 0) return std::nullopt;
    return ArithmeticStep{std::nullopt, cast->args};
  }
  constexpr std::pair<const char*, Operation> kMeanings[] = {
      {"+", kAdd}, {"-", kSubtract}, {"*", kMultiply}, {"/", kDivide}, {"%", kRemainder}};
  const auto* call = node_if<OpExpr>(expression, T_OpExpr);
  const auto row = call != nullptr ? builtin_operator(call->opno) : std::nullopt;
  const std::optional<Operation> operation = row ? by_name(*row, kMeanings) : std::nullopt;
  if (!operation) return std::nullopt;
  const bool divides = operation == kDivide || operation == kRemainder;
  const bool known = (is_integer(row->oprleft) && is_integer(row->oprright)) ||
                     (row->oprleft == NUMERICOID && row->oprright == NUMERICOID && !divides);
  return known ? std::optional(ArithmeticStep{operation, call->args}) : std::nullopt;
}

bool is_arithmetic(Expr* expression) {
  check_stack_depth();
  const Oid type = exprType(as_node(expression));
  if (!is_integer(type) && type != NUMERICOID) return false;
  if (as_column(expression) != nullptr) return true;
  if (const auto* constant = node_if<Const>(expression, T_Const)) {
    return !constant->constisnull && (type != NUMERICOID || decimal_in(constant->constvalue));
  }
  const std::optional<ArithmeticStep> step = arithmetic_step_in(expression);
  if (!step) return false;
  for (Expr* operand : Members<Expr*>(step->operands)) {
    if (!is_arithmetic(operand)) return false;
  }
  return true;
}

std::optional<KnownAggregate> known_aggregate(const Aggref& aggregate) {
  using enum AggregateKind;
  if (aggregate.aggorder != NIL || aggregate.aggdistinct != NIL ||
      aggregate.aggkind != AGGKIND_NORMAL || list_length(aggregate.args) > 1) {
    return std::nullopt;
  }
  constexpr std::pair<Oid, AggregateKind> kKinds[] = {{F_COUNT_, kCount},
                                                      {F_COUNT_ANY, kCount},
                                                      {F_SUM_INT2, kSum},
                                                      {F_SUM_INT4, kSum},
                                                      {F_SUM_INT8, kSum},
                                                      {F_SUM_NUMERIC, kSum},
                                                      {F_AVG_INT2, kAverage},
                                                      {F_AVG_INT4, kAverage},
                                                      {F_AVG_INT8, kAverage},
                                                      {F_AVG_NUMERIC, kAverage},
                                                      {F_AVG_FLOAT4, kFloatAverage},
                                                      {F_AVG_FLOAT8, kFloatAverage}};
  for (const auto& [function, kind] : kKinds) {
    if (function == aggregate.aggfnoid) return KnownAggregate{kind, InvalidOid};
  }

  // Check the catalog too: a listed aggregate need not be a fold in every version of the server.
  if (!is_listed_fold(aggregate.aggfnoid)) return std::nullopt;
  HeapTuple tuple = SearchSysCache1(AGGFNOID, ObjectIdGetDatum(aggregate.aggfnoid));
  if (tuple == nullptr) return std::nullopt;
  const auto* row = reinterpret_cast<Form_pg_aggregate>(GETSTRUCT(tuple));
  bool starts_as_null = false;
  SysCacheGetAttr(AGGFNOID, tuple, Anum_pg_aggregate_agginitval, &starts_as_null);
  const Oid function = row->aggtransfn;
  const Oid order = row->aggsortop;
  const bool folds =
      starts_as_null && !OidIsValid(row->aggfinalfn) && row->aggcombinefn == function;
  ReleaseSysCache(tuple);
  if (!folds || !func_strict(function)) return std::nullopt;

  const std::optional<Comparison> comparison = comparison_of(order, InvalidOid);
  if (!comparison || comparison->domain != Domain::kInteger) return KnownAggregate{kFold, function};
  return KnownAggregate{
      comparison->outcomes == OutcomeSet::kLess ? kLeastInteger : kGreatestInteger, InvalidOid};
}

Oid partial_type(const Aggref& aggregate, AggregateKind kind) {
  using enum AggregateKind;
  return kind == kSum || kind == kAverage || kind == kFloatAverage ? BYTEAOID : aggregate.aggtype;
}

void require_execute(Oid function) { require_execute_by(GetUserId(), function, OBJECT_FUNCTION); }

// ExecInitExpr checks the privileges. Without a parent plan node it never invokes the JIT compiler.
void require_execute_in(Expr* expression) { ExecInitExpr(expression, nullptr); }

void require_aggregate(Oid aggregate, AggregateMode mode) {
  require_execute_by(GetUserId(), aggregate, OBJECT_AGGREGATE);
  const Datum key = ObjectIdGetDatum(aggregate);
  const Oid owner = GetSysCacheOid1(PROCOID, Anum_pg_proc_proowner, key);
  const auto require_part = [&](AttrNumber column) {
    const Oid part = GetSysCacheOid1(AGGFNOID, column, key);
    if (OidIsValid(part)) require_execute_by(owner, part, OBJECT_FUNCTION);
  };
  if (mode != AggregateMode::kPartial) require_part(Anum_pg_aggregate_aggfinalfn);
  require_part(mode == AggregateMode::kFinal ? Anum_pg_aggregate_aggcombinefn
                                             : Anum_pg_aggregate_aggtransfn);
}

}  // namespace mmrel
