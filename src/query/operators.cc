#include "mmrel/query/operators.h"

#include "mmrel/query/expr/analysis.h"

extern "C" {
#include "catalog/objectaccess.h"
#include "catalog/pg_operator.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/typcache.h"
}

namespace mmrel {
namespace {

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
                                     : is_constant_expression(right);
  if (!known) return std::nullopt;
  return ColumnComparison{*comparison, castNode(Var, left), right};
}

Oid default_order_of(Oid type) {
  const bool is_plain =
      type < FirstGenbkiObjectId && get_typtype(type) == TYPTYPE_BASE && !type_is_array(type);
  return is_plain ? lookup_type_cache(type, TYPECACHE_LT_OPR)->lt_opr : InvalidOid;
}

void require_execute_by(Oid user, Oid function, ObjectType kind) {
  const AclResult result = may_execute(function, user);
  if (result != ACLCHECK_OK) aclcheck_error(result, kind, get_func_name(function));
  InvokeFunctionExecuteHook(function);
}

void require_execute(Oid function) { require_execute_by(GetUserId(), function, OBJECT_FUNCTION); }

}  // namespace mmrel
