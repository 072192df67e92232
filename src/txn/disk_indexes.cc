#include "mmrel/txn/disk_indexes.h"

#include "mmrel/pg/relations.h"
#include "mmrel/pg/tid.h"
#include "mmrel/txn/transaction.h"

namespace mmrel {
namespace {

bool is_condemned(ItemPointer tid, void* rows) {
  const RowId row = version_at(*tid).row;
  Partition* partition = static_cast<const Segment*>(rows)->find(row.partition);
  if (partition == nullptr || partition->absent() ||
      (partition->dead_count() == 0 && !partition->sealed())) {
    return false;
  }
  return partition->sweep_state_of(PartitionGuard(*partition), row.slot) == SlotState::kCondemned;
}

}  // namespace

IndexKind kind_of(Relation index) {
  if (index->rd_indam->amvacuumcleanup == native_vacuum_cleanup) return IndexKind::kNative;
  return is_summarizing(index) ? IndexKind::kSummary : IndexKind::kOnDisk;
}

IndexBulkDeleteResult* native_vacuum_cleanup(IndexVacuumInfo* /*info*/,
                                             IndexBulkDeleteResult* result) {
  return result;
}

DiskEntries disk_entries_of(Relation table) {
  if (has_dropped_index(FileKey::of(table))) return DiskEntries::kInaccessible;
  DiskEntries entries = DiskEntries::kNone;
  for_each_index_definition_of(table, [&](Relation index) {
    if (kind_of(index) != IndexKind::kOnDisk) return;
    entries = std::max(entries,
                       has_new_file(index) ? DiskEntries::kInaccessible : DiskEntries::kErasable);
  });
  return entries;
}

DiskIndexes::DiskIndexes(Relation table, BufferAccessStrategy strategy)
    : indexes_(memory_in(CurrentMemoryContext)) {
  assert(CheckRelationLockedByMe(table, ShareUpdateExclusiveLock, true));
  for_each_index_of(table, [&](Relation index) {
    if (kind_of(index) == IndexKind::kNative || !index->rd_index->indisready) return;
    IndexVacuumInfo info =
        vacuum_info(table, index_open(RelationGetRelid(index), RowExclusiveLock));
    info.estimated_count = true;
    info.message_level = DEBUG2;
    info.num_heap_tuples = table->rd_rel->reltuples;
    info.strategy = strategy;
    indexes_.push_back({info, nullptr});
  });
}

void DiskIndexes::erase_condemned(const Segment& rows) {
  for (auto& [info, result] : indexes_) {
    if (kind_of(info.index) != IndexKind::kOnDisk) continue;
    result = index_bulk_delete(&info, result, is_condemned, const_cast<Segment*>(&rows));
  }
}

void DiskIndexes::recycle_pages() {
  for (auto& [info, result] : indexes_) {
    if (result != nullptr) index_vacuum_cleanup(&info, result);
  }
}

void DiskIndexes::vacuum(const StoredTable& table, double live_rows) {
  for (auto& [info, result] : indexes_) {
    if (kind_of(info.index) == IndexKind::kSummary && !table.is_loaded()) continue;
    info.estimated_count = false;
    info.num_heap_tuples = live_rows;
    result = index_vacuum_cleanup(&info, result);
    if (result != nullptr && !result->estimated_count) report_index_size(info.index, *result);
  }
}

void DiskIndexes::close() {
  for (const Open& open : indexes_) index_close(open.info.index, RowExclusiveLock);
  indexes_.clear();
}

}  // namespace mmrel
