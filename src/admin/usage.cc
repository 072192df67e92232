// The functions behind the views in the schema mmrel. They load nothing.

#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/admin/results.h"
#include "mmrel/recovery/requests.h"
#include "mmrel/txn/registry.h"

extern "C" {
#include "access/relation.h"
#include "access/xlog.h"
#include "catalog/index.h"
#include "utils/builtins.h"
}

namespace mmrel {
namespace {

// Null for what is not an mmrel table, or no longer. Another session empties its temporary tables
// without waiting for a lock.
Relation open_if_mmrel(Oid oid) {
  Relation relation = try_relation_open(oid, AccessShareLock);
  if (relation == nullptr || (is_mmrel(relation) && !RELATION_IS_OTHER_TEMP(relation)))
    return relation;
  relation_close(relation, AccessShareLock);
  return nullptr;
}

}  // namespace

MMREL_FUNCTION(mmrel_memory_usage) {
  const Arena& arena = shared_arena();
  return result_row(fcinfo,
                    std::array{count_datum(arena.limit()), count_datum(arena.bytes_in_use()),
                               count_datum(arena.bytes_resident())});
}

MMREL_FUNCTION(mmrel_table_usage) {
  Relation relation = open_if_mmrel(PG_GETARG_OID(0));
  if (relation == nullptr) PG_RETURN_NULL();

  Segment::Usage usage;
  size_t partitions = 0;
  size_t index_bytes = 0;
  Table* table = find_table(FileKey::of(relation));
  const bool open = table != nullptr && table->openness == Openness::kRows;
  const bool loaded = open && table->demand.partitions == 0;
  if (open) {
    usage = table->rows.usage();
    partitions = table->rows.open_count();
    table->for_each_index([&](const TableIndex& index) { index_bytes += index.entries.bytes(); });
  }
  relation_close(relation, AccessShareLock);
  return result_row(fcinfo, std::array{BoolGetDatum(loaded), count_datum(usage.live_rows),
                                       count_datum(usage.dead_rows), count_datum(partitions),
                                       count_datum(usage.partition_bytes + usage.outside_bytes),
                                       count_datum(usage.note_bytes), count_datum(index_bytes)});
}

// Null until the file has been opened.
MMREL_FUNCTION(mmrel_recovery_state) {
  Relation relation = open_if_mmrel(PG_GETARG_OID(0));
  if (relation == nullptr) PG_RETURN_NULL();

  std::array<Datum, 6 + kCheckpointCauses> row = {};
  const Table* table = find_table(FileKey::of(relation));
  const bool known = table != nullptr && table->openness != Openness::kClosed;
  if (known) {
    const Backlog& backlog = table->backlog;
    row = {count_datum(table->openness == Openness::kRows ? table->rows.open_count() : 0),
           count_datum(table->demand.partitions),
           count_datum(backlog.log_bytes),
           count_datum(backlog.bin_bytes),
           count_datum(backlog.image_bytes),
           count_datum(table->tail.free_pages.size() * BLCKSZ)};
    std::ranges::transform(backlog.checkpoints, row.end() - kCheckpointCauses,
                           [](const auto& count) { return count_datum(count); });
  }
  relation_close(relation, AccessShareLock);
  if (!known) PG_RETURN_NULL();
  return result_row(fcinfo, row);
}

MMREL_FUNCTION(mmrel_index_usage) {
  const Oid oid = PG_GETARG_OID(0);
  const Oid owner = IndexGetRelation(oid, true);
  Relation relation = OidIsValid(owner) ? open_if_mmrel(owner) : nullptr;
  if (relation == nullptr) PG_RETURN_NULL();

  bool found = false;
  bool loaded = false;
  size_t nodes = 0;
  size_t bytes = 0;
  if (Table* table = find_table(FileKey::of(relation))) {
    table->for_each_index([&](TableIndex& index) {
      if (index.oid != oid || !index.built || std::exchange(found, true)) return;
      loaded = !index.partial;
      nodes = index.entries.node_count();
      bytes = index.entries.bytes();
    });
  }
  relation_close(relation, AccessShareLock);
  return result_row(fcinfo,
                    std::array{BoolGetDatum(loaded), count_datum(nodes), count_datum(bytes)});
}

MMREL_FUNCTION(mmrel_order_state) {
  constexpr const char* kProvenances[] = {"rows", "saved order", "rewrite"};
  const Oid owner = IndexGetRelation(PG_GETARG_OID(0), true);
  Relation relation = OidIsValid(owner) ? open_if_mmrel(owner) : nullptr;
  if (relation == nullptr) PG_RETURN_NULL();
  Relation index = try_relation_open(PG_GETARG_OID(0), AccessShareLock);
  const bool is_native = index != nullptr && native_method_of(index) != nullptr;
  std::array<Datum, 5> row = {CStringGetTextDatum("nothing yet")};
  // A standby has no file for an unlogged index.
  if (is_native && !RelationUsesLocalBuffers(index) &&
      (RelationIsPermanent(index) || !RecoveryInProgress())) {
    const OrderRoot root = read_order_root(TableFile::of(index)).value_or(SavedOrder{}).root;
    row[1] = count_datum(root.entries);
    row[2] = count_datum(root.size);
  }
  Table* table = is_native ? find_table(FileKey::of(relation)) : nullptr;
  if (const TableIndex* shared =
          table != nullptr ? table->find_built_index(PG_GETARG_OID(0)) : nullptr) {
    row[0] = CStringGetTextDatum(kProvenances[static_cast<size_t>(shared->provenance.load())]);
    row[3] = count_datum(shared->patched_rows);
    row[4] = count_datum(shared->translation_bytes);
  }
  if (index != nullptr) relation_close(index, AccessShareLock);
  relation_close(relation, AccessShareLock);
  if (!is_native) PG_RETURN_NULL();
  return result_row(fcinfo, row);
}

MMREL_FUNCTION(mmrel_request_counts) {
  Relation relation = open_if_mmrel(PG_GETARG_OID(0));
  if (relation == nullptr) PG_RETURN_NULL();
  std::array<Datum, 5> row = {};
  if (const Table* table = find_table(FileKey::of(relation))) {
    const Demand& demand = table->demand;
    row = {BoolGetDatum(demand.only_on_request), count_datum(count_requests(*table)),
           count_datum(demand.requested_partitions), count_datum(demand.reads),
           count_datum(demand.pages_read)};
  }
  relation_close(relation, AccessShareLock);
  return result_row(fcinfo, row);
}

MMREL_FUNCTION(mmrel_lock_counts) {
  Relation relation = open_if_mmrel(PG_GETARG_OID(0));
  if (relation == nullptr) PG_RETURN_NULL();
  Table* table = find_table(FileKey::of(relation));
  const RelationLock::Counts counts =
      table != nullptr ? table->relation_lock.counts() : RelationLock::Counts{};
  relation_close(relation, AccessShareLock);
  return result_row(fcinfo,
                    std::array{count_datum(counts.holders), count_datum(counts.relation_locks),
                               count_datum(counts.escalations), count_datum(counts.de_escalations),
                               count_datum(counts.rows_de_escalated)});
}

MMREL_FUNCTION(mmrel_link_bytes) {
  Relation relation = open_if_mmrel(PG_GETARG_OID(0));
  if (relation == nullptr) PG_RETURN_NULL();
  Table* table = find_table(FileKey::of(relation));
  const Links* links = table != nullptr ? table->find_links(PG_GETARG_OID(1)) : nullptr;
  const size_t bytes = links != nullptr ? links->bytes() : 0;
  relation_close(relation, AccessShareLock);
  return count_datum(bytes);
}

}  // namespace mmrel
