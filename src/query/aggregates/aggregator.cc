#include "mmrel/query/aggregates/aggregator.h"

#include "mmrel/query/operators.h"

extern "C" {
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

// The user needs the privilege on the aggregate, and its owner those on the functions behind it.
void require_aggregate(const AggregateCall& call, AggregateMode mode) {
  const FormData_pg_aggregate& row = call.definition.row;
  require_execute_by(GetUserId(), row.aggfnoid,
                     call.aggref != nullptr ? OBJECT_AGGREGATE : OBJECT_FUNCTION);
  const Oid owner = GetSysCacheOid1(PROCOID, Anum_pg_proc_proowner, ObjectIdGetDatum(row.aggfnoid));
  const bool is_final = mode == AggregateMode::kFinal;
  for (const Oid part :
       {mode == AggregateMode::kPartial ? row.aggserialfn : row.aggfinalfn,
        is_final ? row.aggdeserialfn : InvalidOid, is_final ? row.aggcombinefn : row.aggtransfn}) {
    if (OidIsValid(part)) require_execute_by(owner, part, OBJECT_FUNCTION);
  }
}

Aggregator* make_unordered(const AggregatorSpec& spec) {
  switch (spec.first().definition.family) {
    case AggregateFamily::kCount:
      return make_count(spec);
    case AggregateFamily::kSum:
    case AggregateFamily::kSquares:
      return make_exact_sum(spec);
    case AggregateFamily::kFloatSum:
    case AggregateFamily::kFloatMoments:
      return make_float_aggregate(spec);
    case AggregateFamily::kExtreme:
      return make_extreme(spec);
    default:
      return make_from_functions(spec);
  }
}

}  // namespace

Aggregator* Aggregator::create(const AggregatorSpec& spec) {
  for (const AggregateCall& call : spec.calls) require_aggregate(call, spec.mode);
  if (spec.first().definition.family == AggregateFamily::kPercentile) {
    if (Aggregator* percentile = make_percentile(spec)) return percentile;
  }
  Aggregator* unordered = make_unordered(spec);
  const Aggref* aggref = spec.first().aggref;
  const bool is_ordered =
      aggref != nullptr && (aggref->aggorder != NIL || aggref->aggdistinct != NIL);
  return is_ordered ? make_ordered(spec, *unordered) : unordered;
}

}  // namespace mmrel
