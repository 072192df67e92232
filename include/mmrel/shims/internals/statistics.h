// Adding to a relation's pending statistics in bulk. The server's macros count one row at a time.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Null if the relation's statistics are not being counted.
inline auto* counts_of(Relation relation) {
  PgStat_TableStatus* status =
      pgstat_should_count_relation(relation) ? relation->pgstat_info : nullptr;
#if PG_VERSION_NUM >= 160000
  return status != nullptr ? &status->counts : nullptr;
#else
  return status != nullptr ? &status->t_counts : nullptr;
#endif
}

// Counts scans of a table or an index, the rows or entries that they returned, and the rows
// fetched.
inline void count_reads(Relation relation, size_t scans, size_t returned, size_t fetched) {
  auto* counts = counts_of(relation);
  if (counts == nullptr) return;
#if PG_VERSION_NUM >= 160000
  counts->numscans += static_cast<PgStat_Counter>(scans);
  counts->tuples_returned += static_cast<PgStat_Counter>(returned);
  counts->tuples_fetched += static_cast<PgStat_Counter>(fetched);
#else
  counts->t_numscans += static_cast<PgStat_Counter>(scans);
  counts->t_tuples_returned += static_cast<PgStat_Counter>(returned);
  counts->t_tuples_fetched += static_cast<PgStat_Counter>(fetched);
#endif
}

// Counts one sequential scan that has returned this many rows.
inline void count_table_scan(Relation relation, double rows) {
  count_reads(relation, 1, static_cast<size_t>(rows), 0);
}

}  // namespace mmrel
