// What the catalog says of an aggregate, and which aggregates mmrel computes by code of its own.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "catalog/pg_aggregate.h"
}

namespace mmrel {

// Under a Gather, each process aggregates its share, and the leader merges those partial results.
enum class AggregateMode : uint8_t { kWhole, kPartial, kFinal };

// Aggregates of one family and the same arguments can share their states.
enum class AggregateFamily : uint8_t {
  kCount,
  kSum,      // of integers or numerics, with the average
  kSquares,  // their variance and standard deviation
  kFloatSum,
  kFloatMoments,  // the average, variance and standard deviation of floats
  kExtreme,       // min and max
  kPercentile,
  kOther,  // by the aggregate's own functions
};

struct AggregateDefinition {
  // The arguments are expressions, or an Aggref's TargetEntries.
  AggregateDefinition(Oid function, const List* arguments);

  // Whether the result is the same for any order of the rows.
  bool ignores_order() const {
    return family == AggregateFamily::kCount || family == AggregateFamily::kSum ||
           family == AggregateFamily::kSquares || family == AggregateFamily::kExtreme;
  }
  // The type of the partial result that a parallel worker sends to the leader.
  Oid partial_type(const Aggref& use) const;

  FormData_pg_aggregate row;
  // Null if the first state is.
  char* first_state;
  AggregateFamily family;
};

}  // namespace mmrel
