#include "mmrel/query/aggregates/catalog.h"

extern "C" {
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

// Their aggregates keep the later of two equal values.
bool is_plain_extreme(const FormData_pg_aggregate& row) {
  constexpr Oid kTypes[] = {BOOLOID, DATEOID, FLOAT4OID,    FLOAT8OID,     INT2OID,
                            INT4OID, INT8OID, INTERVALOID,  MONEYOID,      NUMERICOID,
                            TEXTOID, TIMEOID, TIMESTAMPOID, TIMESTAMPTZOID};
  // The state of bool_and is a boolean, and it has a sort operator too.
  return OidIsValid(row.aggsortop) && std::ranges::count(kTypes, row.aggtranstype) > 0;
}

// The square of a numeric without a declared precision may have more digits than a numeric can.
bool has_precision(void* argument) {
  const auto* entry = node_if<TargetEntry>(argument, T_TargetEntry);
  return exprTypmod(as_node(entry != nullptr ? entry->expr : argument)) >= 0;
}

AggregateFamily family_of(const FormData_pg_aggregate& row, const List* arguments) {
  using enum AggregateFamily;
  if (row.aggfnoid >= FirstGenbkiObjectId) return kOther;
  switch (row.aggtransfn) {
    case F_INT8INC:
    case F_INT8INC_ANY:
      return kCount;
    case F_INT2_SUM:
    case F_INT4_SUM:
    case F_INT2_AVG_ACCUM:
    case F_INT4_AVG_ACCUM:
    case F_INT8_AVG_ACCUM:
    case F_NUMERIC_AVG_ACCUM:
      return kSum;
    case F_INT2_ACCUM:
    case F_INT4_ACCUM:
    case F_INT8_ACCUM:
      return kSquares;
    case F_NUMERIC_ACCUM:
      return has_precision(linitial(arguments)) ? kSquares : kOther;
    case F_FLOAT4PL:
    case F_FLOAT8PL:
      return kFloatSum;
    case F_FLOAT4_ACCUM:
    case F_FLOAT8_ACCUM:
      return kFloatMoments;
    default:
      break;
  }
  constexpr Oid kPercentiles[] = {F_PERCENTILE_DISC_FINAL, F_PERCENTILE_DISC_MULTI_FINAL,
                                  F_PERCENTILE_CONT_FLOAT8_FINAL,
                                  F_PERCENTILE_CONT_FLOAT8_MULTI_FINAL};
  if (std::ranges::count(kPercentiles, row.aggfinalfn) > 0) return kPercentile;
  return is_plain_extreme(row) ? kExtreme : kOther;
}

}  // namespace

AggregateDefinition::AggregateDefinition(Oid function, const List* arguments) {
  HeapTuple tuple = SearchSysCache1(AGGFNOID, ObjectIdGetDatum(function));
  if (tuple == nullptr) elog(ERROR, "cache lookup failed for aggregate %u", function);
  row = *reinterpret_cast<Form_pg_aggregate>(GETSTRUCT(tuple));
  bool is_null = false;
  const Datum written = SysCacheGetAttr(AGGFNOID, tuple, Anum_pg_aggregate_agginitval, &is_null);
  first_state = is_null ? nullptr : TextDatumGetCString(written);
  ReleaseSysCache(tuple);
  family = family_of(row, arguments);
}

Oid AggregateDefinition::partial_type(const Aggref& use) const {
  using enum AggregateFamily;
  if (family == kOther) return use.aggtranstype == INTERNALOID ? BYTEAOID : use.aggtranstype;
  return family == kSum || family == kSquares || family == kFloatMoments ? BYTEAOID : use.aggtype;
}

}  // namespace mmrel
