// The functions behind the views' columns on eviction.
#include "mmrel/table/eviction.h"

#include "mmrel/admin/results.h"
#include "mmrel/admin/watched_table.h"
#include "mmrel/table/pinning.h"

namespace mmrel {

MMREL_FUNCTION(mmrel_swap_usage) {
  Arena& arena = shared_arena();
  return result_row(
      fcinfo, std::array{count_datum(arena.bytes_swapped()), count_datum(arena.counts().evictions),
                         count_datum(arena.counts().misses)});
}

MMREL_FUNCTION(mmrel_table_eviction) {
  const WatchedTable watched(PG_GETARG_OID(0));
  if (!watched.exists()) PG_RETURN_NULL();
  std::array<Datum, 5> row = {BoolGetDatum(is_pinned(watched.relation()))};
  if (Table* table = watched.shared()) {
    row = {row[0], count_datum(table->rows.swapped_count()), count_datum(evicted_bytes_of(*table)),
           count_datum(table->eviction.evictions), count_datum(table->account.misses())};
  }
  return result_row(fcinfo, row);
}

MMREL_FUNCTION(mmrel_index_evicted_bytes) {
  const Oid oid = PG_GETARG_OID(0);
  const WatchedTable watched = WatchedTable::of_index(oid);
  if (!watched.exists()) PG_RETURN_NULL();
  size_t bytes = 0;
  if (Table* table = watched.shared())
    table->indexes.with_built(oid,
                              [&](TableIndex& index) { bytes = evicted_bytes_of(index.entries); });
  return count_datum(bytes);
}

}  // namespace mmrel
