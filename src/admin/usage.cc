// The functions behind the views that say what state a table or an index is in.
#include "mmrel/access/index/native.h"
#include "mmrel/admin/results.h"
#include "mmrel/admin/watched_table.h"
#include "mmrel/recovery/requests.h"
#include "mmrel/table/eviction.h"

extern "C" {
#include "access/relation.h"
#include "access/xlog.h"
#include "utils/builtins.h"
}

namespace mmrel {
namespace {

// Returns nothing unless the index is native. A standby has no file for an unlogged index.
std::optional<OrderRoot> saved_root_of(Oid oid) {
  Relation index = try_relation_open(oid, AccessShareLock);
  if (index == nullptr) return std::nullopt;
  std::optional<OrderRoot> root;
  if (native_method_of(index) != nullptr) {
    const bool has_file =
        !RelationUsesLocalBuffers(index) && (RelationIsPermanent(index) || !RecoveryInProgress());
    root =
        has_file ? read_order_root(TableFile::of(index)).value_or(SavedOrder{}).root : OrderRoot{};
  }
  relation_close(index, AccessShareLock);
  return root;
}

const char* name_of_source(BuildSource source) {
  switch (source) {
    case BuildSource::kRows:
      return "rows";
    case BuildSource::kSavedOrder:
      return "saved order";
    case BuildSource::kRecycled:
      return "rewrite";
  }
  pg_unreachable();
}

}  // namespace

// Null until the file has been opened.
MMREL_FUNCTION(mmrel_recovery_state) {
  const WatchedTable watched(PG_GETARG_OID(0));
  const Table* table = watched.shared();
  if (table == nullptr || table->open_state == OpenState::kClosed) PG_RETURN_NULL();

  const Backlog& backlog = table->backlog;
  std::array<Datum, 6 + kCheckpointCauses> row = {
      count_datum(table->open_state == OpenState::kRows ? table->rows.resident_count() : 0),
      count_datum(table->loading.partitions + table->rows.swapped_count()),
      count_datum(backlog.log_bytes),
      count_datum(backlog.bin_bytes),
      count_datum(backlog.image_bytes),
      count_datum(table->space.free_count() * BLCKSZ)};
  std::ranges::transform(backlog.checkpoints, row.end() - kCheckpointCauses,
                         [](const auto& count) { return count_datum(count); });
  return result_row(fcinfo, row);
}

MMREL_FUNCTION(mmrel_index_usage) {
  const Oid oid = PG_GETARG_OID(0);
  const WatchedTable watched = WatchedTable::of_index(oid);
  if (!watched.exists()) PG_RETURN_NULL();

  std::array<Datum, 3> row = {};
  if (Table* table = watched.shared()) {
    table->indexes.with_built(oid, [&](TableIndex& index) {
      const size_t bytes = index.entries.bytes();
      const size_t evicted = std::min(bytes, evicted_bytes_of(index.entries));
      row = {BoolGetDatum(!index.is_partly_loaded && evicted == 0),
             count_datum(index.entries.node_count()), count_datum(bytes - evicted)};
    });
  }
  return result_row(fcinfo, row);
}

MMREL_FUNCTION(mmrel_order_state) {
  const Oid oid = PG_GETARG_OID(0);
  const WatchedTable watched = WatchedTable::of_index(oid);
  const std::optional<OrderRoot> root = watched.exists() ? saved_root_of(oid) : std::nullopt;
  if (!root) PG_RETURN_NULL();

  const char* source = "nothing yet";
  std::array<Datum, 5> row = {0, count_datum(root->entries), count_datum(root->size)};
  if (Table* table = watched.shared()) {
    table->indexes.with_built(oid, [&](const TableIndex& index) {
      source = name_of_source(index.built_from);
      row[3] = count_datum(index.patched_rows);
      row[4] = count_datum(index.translation_bytes);
    });
  }
  row[0] = CStringGetTextDatum(source);
  return result_row(fcinfo, row);
}

MMREL_FUNCTION(mmrel_request_counts) {
  const WatchedTable watched(PG_GETARG_OID(0));
  if (!watched.exists()) PG_RETURN_NULL();
  std::array<Datum, 5> row = {};
  if (const Table* table = watched.shared()) {
    const LoadState& loading = table->loading;
    row = {BoolGetDatum(loading.only_on_request), count_datum(count_requests(*table)),
           count_datum(loading.requested_partitions), count_datum(loading.reads),
           count_datum(loading.pages_read)};
  }
  return result_row(fcinfo, row);
}

MMREL_FUNCTION(mmrel_lock_counts) {
  const WatchedTable watched(PG_GETARG_OID(0));
  if (!watched.exists()) PG_RETURN_NULL();
  Table* table = watched.shared();
  const RelationLock::Counts counts =
      table != nullptr ? table->locks.relation_lock.counts() : RelationLock::Counts{};
  return result_row(fcinfo,
                    std::array{count_datum(counts.holders), count_datum(counts.relation_locks),
                               count_datum(counts.escalations), count_datum(counts.de_escalations),
                               count_datum(counts.rows_de_escalated)});
}

}  // namespace mmrel
