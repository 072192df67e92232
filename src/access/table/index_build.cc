// Feeding a table's rows to an index that is being built.
#include "mmrel/access/attach.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/table/scan.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "access/genam.h"
#include "catalog/index.h"
#include "executor/executor.h"
}

namespace mmrel {
namespace {

// Calls visit(tid, keys, nulls, current) for each row that the snapshot sees and the predicate
// accepts. Returns the number of rows seen that are current, which is to say not ended.
template <typename Visit>
double for_each_key(Relation relation, IndexInfo* info, Snapshot snapshot, Visit visit) {
  EState* state = CreateExecutorState();
  ExprContext* context = GetPerTupleExprContext(state);
  TupleTableSlot* slot = table_slot_create(relation, nullptr);
  context->ecxt_scantuple = slot;
  ExprState* predicate = ExecPrepareQual(info->ii_Predicate, state);

  double rows = 0;
  Datum keys[INDEX_MAX_KEYS];
  bool nulls[INDEX_MAX_KEYS];
  TableScanDesc scan = table_beginscan_strat(relation, snapshot, 0, nullptr, true, false);
  while (table_scan_getnextslot(scan, ForwardScanDirection, slot)) {
    ResetExprContext(context);
    const RowBuffer& row = RowSlot::of(slot).buffer();
    const bool current = snapshot != SnapshotAny || !row.header().ended;
    rows += current ? 1 : 0;
    if (!ExecQual(predicate, context)) continue;
    FormIndexDatum(info, slot, state, keys, nulls);
    ItemPointerData tid = tid_of({row.row()});
    visit(&tid, keys, nulls, current);
  }
  table_endscan(scan);
  ExecDropSingleTupleTableSlot(slot);
  FreeExecutorState(state);
  info->ii_ExpressionsState = NIL;
  info->ii_PredicateState = nullptr;
  return rows;
}

// Whether an old version that a snapshot may see differs from its row in one of these columns.
bool has_other_keys(Segment& rows, const ColumnSet& columns) {
  bool found = false;
  rows.for_each_partition([&](Partition& partition) {
    if (found || partition.note_bytes() == 0) return;
    const PartitionGuard guard(partition);
    for (size_t slot = 0; (slot = partition.next_pending(guard, slot)) < kMaxSlots; slot++) {
      const Row row(guard, static_cast<SlotId>(slot));
      for (Note* undo = row.newest_undo(); undo != nullptr; undo = undo->next) {
        static_cast<UndoNote*>(undo)->for_each_field(
            row.layout(), [&](size_t column, auto... /*old*/) { found |= columns.test(column); });
      }
    }
  });
  return found;
}

// A row has one entry for all its versions, made from the newest.
double scan_for_build(Relation relation, Relation index, IndexInfo* info, bool /*allow_sync*/,
                      bool /*any_visible*/, bool /*progress*/, BlockNumber /*first_block*/,
                      BlockNumber /*blocks*/, IndexBuildCallback callback, void* callback_state,
                      TableScanDesc /*parallel_scan*/) {
  prepare_for_build(relation, index, info);
  Snapshot snapshot =
      info->ii_Concurrent ? RegisterSnapshot(GetTransactionSnapshot()) : SnapshotAny;
  const double rows = for_each_key(relation, info, snapshot,
                                   [&](ItemPointer tid, Datum* keys, bool* nulls, bool current) {
                                     callback(index, tid, keys, nulls, current, callback_state);
                                   });
  if (info->ii_Concurrent) UnregisterSnapshot(snapshot);
  return rows;
}

// The last pass of a concurrent build. A ttree ignores an entry that it already has, so the
// server's list of the entries is not needed.
void scan_for_validation(Relation relation, Relation index, IndexInfo* info, Snapshot snapshot,
                         ValidateIndexState* state) {
  const IndexUniqueCheck check = info->ii_Unique ? UNIQUE_CHECK_YES : UNIQUE_CHECK_NO;
  state->htups = for_each_key(relation, info, snapshot,
                              [&](ItemPointer tid, Datum* keys, bool* nulls, bool /*current*/) {
                                index_insert(index, keys, nulls, tid, relation, check, false, info);
                              });
}

}  // namespace

void prepare_for_build(Relation relation, Relation index, IndexInfo* info) {
  Table& table = table_of(relation);
  table.recover(relation, 0, SIZE_MAX);
  prune_all(relation, table);
  if (has_other_keys(table.rows, columns_of(index))) info->ii_BrokenHotChain = true;
}

void add_index_build_callbacks(TableAmRoutine& routine) {
  routine.index_build_range_scan = scan_for_build;
  routine.index_validate_scan = scan_for_validation;
}

}  // namespace mmrel
