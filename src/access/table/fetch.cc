// Reading a row by its TID.
#include "mmrel/access/attach.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/table/scan.h"
#include "mmrel/table/registry.h"
#include "mmrel/table/residency.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "access/relscan.h"
}

namespace mmrel {
namespace {

struct IndexFetch {
  IndexFetchTableData base;
  Table* table;
  std::optional<SnapshotReader> reader;
  UnseenRows unseen{};
};

IndexFetchTableData* begin_index_fetch(Relation relation) {
  Table& table = table_of(relation);
  prune_some(relation, table);
  return &make_in<IndexFetch>(CurrentMemoryContext, IndexFetch{{relation}, &table, {}})->base;
}

// The tag in `tid` is ignored, and then set to the tag of the version found, because a deferred
// constraint recognizes its own row by the TID.
[[gnu::flatten]] bool fetch_for_index(IndexFetchTableData* base, ItemPointer tid, Snapshot snapshot,
                                      TupleTableSlot* slot, bool* call_again, bool* all_dead) {
  auto& fetch = *reinterpret_cast<IndexFetch*>(base);
  if (!fetch.reader || fetch.reader->snapshot() != snapshot) {
    fetch.reader.emplace(base->rel, snapshot, ReadLocks::kLockRows);
  }
  const RowId row = version_at(*tid).row;
  RowSlot& into = RowSlot::of(slot);
  RowBuffer& buffer = into.clear();
  Partition* partition = fetch.table->rows.find(row.partition);
  const Visibility visibility =
      partition != nullptr
          ? fetch.reader->read(ensure_resident(*fetch.table, *partition), row.slot, buffer)
          : Visibility::kGone;

  *call_again = false;
  if (all_dead != nullptr) *all_dead = visibility == Visibility::kGone;
  if (visibility != Visibility::kVisible) {
    fetch.unseen.add(base->rel, *fetch.table);
    return false;
  }
  into.store_buffer(base->rel);
  *tid = slot->tts_tid;
  return true;
}

// Loads the TID's partition, and returns false if there is none. A TID from the user may name a row
// that no scan has loaded.
bool load_row_at(Table& table, const ItemPointerData& tid) {
  Partition* partition =
      has_slot_offset(tid) ? table.rows.find(version_at(tid).row.partition) : nullptr;
  if (partition != nullptr) ensure_resident(table, *partition);
  return partition != nullptr;
}

bool fetch_version(Relation relation, ItemPointer tid, Snapshot snapshot, TupleTableSlot* slot) {
  Table& table = table_of(relation);
  RowSlot& into = RowSlot::of(slot);
  // `tid` may point into the slot, which is about to be cleared.
  const ItemPointerData wanted = *tid;
  RowBuffer& buffer = into.clear();
  if (!load_row_at(table, wanted) || !SnapshotReader(relation, snapshot, ReadLocks::kLockRows)
                                          .read(table.rows, version_at(wanted), buffer)) {
    return false;
  }
  into.store_buffer(relation);
  return true;
}

bool is_valid_tid(TableScanDesc scan, ItemPointer tid) {
  return ItemPointerIsValid(tid) &&
         TableScan::of(scan).rows.find(version_at(*tid).row.partition) != nullptr;
}

void find_latest_tid(TableScanDesc base, ItemPointer tid) {
  TableScan& scan = TableScan::of(base);
  if (load_row_at(scan.table, *tid)) *tid = tid_of(scan.reader.latest(scan.rows, version_at(*tid)));
}

bool satisfies_snapshot(Relation relation, TupleTableSlot* slot, Snapshot snapshot) {
  Table& table = table_of(relation);
  return load_row_at(table, slot->tts_tid) &&
         SnapshotReader(relation, snapshot, ReadLocks::kLockRows)
             .sees(table.rows, version_at(slot->tts_tid));
}

// An on-disk index asks which of its entries it may delete. It gets only the entries that it
// already knows to be dead.
TransactionId choose_dead_entries(Relation relation, TM_IndexDeleteOp* request) {
  if (Table* table = find_table(FileKey::of(relation)))
    table->standbys.announce(NoticeKind::kPruned);
  if (request->bottomup) request->ndeltids = 0;
  return InvalidTransactionId;
}

}  // namespace

void restart_index_fetch(IndexFetchTableData& base) {
  auto& fetch = reinterpret_cast<IndexFetch&>(base);
  fetch = {base, fetch.table, {}};
  prune_some(base.rel, *fetch.table);
}

void add_fetch_callbacks(TableAmRoutine& routine) {
  routine.index_fetch_begin = begin_index_fetch;
  routine.index_fetch_reset = [](IndexFetchTableData* /*fetch*/) {};
  routine.index_fetch_end = [](IndexFetchTableData* fetch) { pfree(fetch); };
  routine.index_fetch_tuple = fetch_for_index;
  routine.tuple_fetch_row_version = fetch_version;
  routine.tuple_tid_valid = is_valid_tid;
  routine.tuple_get_latest_tid = find_latest_tid;
  routine.tuple_satisfies_snapshot = satisfies_snapshot;
  routine.index_delete_tuples = choose_dead_entries;
}

}  // namespace mmrel
