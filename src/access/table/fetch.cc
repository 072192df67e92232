// Reading a row by its TID.
#include "mmrel/access/attach.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/table/scan.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/registry.h"

extern "C" {
#include "access/relscan.h"
}

namespace mmrel {
namespace {

struct IndexFetch {
  IndexFetchTableData base;
  Table* table;
  std::optional<Viewer> viewer;
};

IndexFetchTableData* begin_index_fetch(Relation relation) {
  Table& table = table_of(relation);
  prune_some(relation, table);
  return &make_in<IndexFetch>(CurrentMemoryContext, IndexFetch{{relation}, &table, {}})->base;
}

// The TID names a row, whatever its tag. It is given the tag of the version found, because a
// deferred constraint recognizes its own row by it.
[[gnu::flatten]] bool fetch_for_index(IndexFetchTableData* base, ItemPointer tid, Snapshot snapshot,
                                      TupleTableSlot* slot, bool* call_again, bool* all_dead) {
  auto& fetch = *reinterpret_cast<IndexFetch*>(base);
  if (!fetch.viewer || fetch.viewer->snapshot() != snapshot) {
    fetch.viewer.emplace(base->rel, snapshot, ReadLocks::kLockRows);
  }
  const RowId row = version_at(*tid).row;
  RowSlot& into = RowSlot::of(slot);
  RowBuffer& buffer = into.clear();
  Partition* partition = fetch.table->rows.find(row.partition);
  const Sight sight = partition != nullptr
                          ? fetch.viewer->read(fetch.table->need(*partition), row.slot, buffer)
                          : Sight::kGone;

  *call_again = false;
  if (all_dead != nullptr) *all_dead = sight == Sight::kGone;
  if (sight != Sight::kVisible) return false;
  into.show(base->rel);
  *tid = slot->tts_tid;
  return true;
}

// A user's TID may name a row that no scan has come by.
bool reach(Table& table, const ItemPointerData& tid) {
  Partition* partition =
      names_a_slot(tid) ? table.rows.find(version_at(tid).row.partition) : nullptr;
  if (partition != nullptr) table.need(*partition);
  return partition != nullptr;
}

bool fetch_version(Relation relation, ItemPointer tid, Snapshot snapshot, TupleTableSlot* slot) {
  Table& table = table_of(relation);
  RowSlot& into = RowSlot::of(slot);
  // The TID may be the slot's own.
  const ItemPointerData wanted = *tid;
  RowBuffer& buffer = into.clear();
  if (!reach(table, wanted) || !Viewer(relation, snapshot, ReadLocks::kLockRows)
                                    .read(table.rows, version_at(wanted), buffer)) {
    return false;
  }
  into.show(relation);
  return true;
}

bool is_valid_tid(TableScanDesc scan, ItemPointer tid) {
  return ItemPointerIsValid(tid) &&
         TableScan::of(scan).rows.find(version_at(*tid).row.partition) != nullptr;
}

void find_latest_tid(TableScanDesc base, ItemPointer tid) {
  TableScan& scan = TableScan::of(base);
  if (reach(scan.table, *tid)) *tid = tid_of(scan.viewer.latest(scan.rows, version_at(*tid)));
}

bool satisfies_snapshot(Relation relation, TupleTableSlot* slot, Snapshot snapshot) {
  Table& table = table_of(relation);
  return reach(table, slot->tts_tid) && Viewer(relation, snapshot, ReadLocks::kLockRows)
                                            .sees(table.rows, version_at(slot->tts_tid));
}

// An on-disk index asks which of its entries it may drop. Those that it knows to be dead will do.
TransactionId choose_dead_entries(Relation relation, TM_IndexDeleteOp* request) {
  if (Table* table = find_table(FileKey::of(relation))) table->announce(News::kPruned);
  if (request->bottomup) request->ndeltids = 0;
  return InvalidTransactionId;
}

}  // namespace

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
