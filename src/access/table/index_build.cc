// Passing a table's rows to an index that is being built.
#include "mmrel/access/attach.h"
#include "mmrel/access/index/key_maker.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/table/scan.h"
#include "mmrel/shims/internals/statistics.h"
#include "mmrel/table/residency.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "access/genam.h"
#include "catalog/index.h"
}

namespace mmrel {
namespace {

// Computes an index's keys for the rows of a scan. for_each_row ends the scan.
class KeyScan {
 public:
  KeyScan(TableScanDesc scan, IndexInfo* info)
      : scan_(TableScan::of(scan)),
        slot_(table_slot_create(scan->rs_rd, nullptr)),
        maker_(info, slot_) {
    if (scan->rs_parallel == nullptr) scan_.rest = scan_.range;
  }

  void restrict_to(BlockNumber first, BlockNumber count) {
    assert(count != InvalidBlockNumber);
    const uint64_t begin = uint64_t{first} * kRowsPerBlock;
    scan_.rest = {begin, std::min(scan_.range.end, begin + uint64_t{count} * kRowsPerBlock)};
  }

  // Calls visit(row) for each row that the snapshot sees. Returns the number of current rows.
  template <typename Visit>
  double for_each_row(Visit visit) {
    double rows = 0;
    while (scan_.base.rs_parallel != nullptr ? scan_.read_next_parallel(slot_)
                                             : scan_.read_next(slot_)) {
      rows += is_current() ? 1 : 0;
      visit(RowSlot::of(slot_).buffer().row());
    }
    ExecDropSingleTupleTableSlot(slot_);
    table_endscan(&scan_.base);
    maker_.release();
    return rows;
  }

  // Puts each version of the row in the slot in turn, and calls visit().
  template <typename Visit>
  void for_each_version(RowId row, Visit visit) {
    Partition& partition = scan_.rows.partition(row.partition);
    const History history(partition, row.slot);
    RowSlot& into = RowSlot::of(slot_);
    for (size_t age = 0; age < history.size(); age++) {
      if (!into.clear().copy(partition, row.slot, history.tag(age), Hold::kNone)) continue;
      into.store_buffer(scan_.base.rs_rd);
      visit();
    }
  }

  bool has_older_versions() const { return RowSlot::of(slot_).buffer().header().undo_count > 0; }

  // Whether the version in the slot has not been ended, as far as the snapshot knows.
  bool is_current() const {
    return scan_.base.rs_snapshot != SnapshotAny || !RowSlot::of(slot_).buffer().header().ended;
  }

  // Computes the keys of the version in the slot.
  KeyMaker& maker() { return maker_; }

 private:
  TableScan& scan_;
  TupleTableSlot* slot_;
  KeyMaker maker_;
};

// Begins a scan that the statistics do not count, since it may only be loading an index.
TableScanDesc begin_uncounted(Relation relation, Snapshot snapshot) {
  const uint32 flags = snapshot != SnapshotAny ? SO_TEMP_SNAPSHOT : 0;
  return relation->rd_tableam->scan_begin(
      relation, flags != 0 ? RegisterSnapshot(snapshot) : snapshot, 0, nullptr, nullptr, flags);
}

// Whether an old version that a snapshot may see differs from its row in one of these columns.
bool has_other_keys(Segment& rows, const ColumnSet& columns) {
  bool found = false;
  rows.for_each_partition([&](Partition& partition) {
    if (found || partition.note_bytes() == 0) return;
    CHECK_FOR_INTERRUPTS();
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

// A row has one entry for all its versions, made from the newest. A summarizing index (BRIN) gets
// every version instead, since updates in place go on changing the columns that it summarizes.
double scan_for_build(Relation relation, Relation index, IndexInfo* info, bool /*allow_sync*/,
                      bool amid_writers, bool reports, BlockNumber first_block, BlockNumber blocks,
                      IndexBuildCallback callback, void* callback_state,
                      TableScanDesc parallel_scan) {
  if (!amid_writers) prepare_for_build(relation, index, info);
  KeyScan scan(
      parallel_scan != nullptr
          ? parallel_scan
          : begin_uncounted(relation, info->ii_Concurrent ? GetTransactionSnapshot() : SnapshotAny),
      info);
  if (blocks != InvalidBlockNumber) scan.restrict_to(first_block, blocks);

  const bool summarizes = kind_of(index) == IndexKind::kSummary;
  const size_t total = reports ? table_of(relation).rows.usage().rows() : 0;
  size_t done = 0;
  const double rows = scan.for_each_row([&](RowId row) {
    if (reports) report_progress_periodically(Activity::kReadingRows, done++, total);
    const auto offer = [&] {
      ItemPointerData tid = tid_of({row});
      if (!scan.maker().make()) return;
      callback(index, &tid, scan.maker().keys, scan.maker().nulls, scan.is_current(),
               callback_state);
    };
    offer();
    if (summarizes && scan.has_older_versions()) scan.for_each_version(row, offer);
  });
  if (parallel_scan == nullptr && kind_of(index) != IndexKind::kNative) {
    count_table_scan(relation, rows);
  }
  return rows;
}

// The last pass of a concurrent build adds the rows that are not among the index's sorted TIDs.
void scan_for_validation(Relation relation, Relation index, IndexInfo* info, Snapshot snapshot,
                         ValidateIndexState* state) {
  const IndexUniqueCheck check = info->ii_Unique ? UNIQUE_CHECK_YES : UNIQUE_CHECK_NO;
  std::optional<int64> listed = next_sorted(state->tuplesort);
  KeyScan scan(begin_uncounted(relation, snapshot), info);
  state->htups = scan.for_each_row([&](RowId row) {
    ItemPointerData tid = tid_of({row});
    const int64 wanted = itemptr_encode(&tid);
    while (listed && *listed < wanted) listed = next_sorted(state->tuplesort);
    if (listed == wanted || !scan.maker().make()) return;
    index_insert(index, scan.maker().keys, scan.maker().nulls, &tid, relation, check, false, info);
    state->tups_inserted++;
  });
  // The keys have to be in the log before the snapshot is released, which lets their rows' slots be
  // reused.
  if (Writer* writer = find_writer(FileKey::of(relation))) writer->flush();
  count_table_scan(relation, state->htups);
}

}  // namespace

void prepare_for_build(Relation relation, Relation index, IndexInfo* info) {
  assert(lock_order::may_take_heavyweight_lock());
  Table& table = table_of(relation);
  load_all_partitions(table);
  prune_all(relation, table);
  // A standby may still have versions with other keys, and has to prune them before it uses a new
  // index. That is not needed if an existing index is only being loaded.
  if (!index->rd_index->indisready || has_new_file(index))
    table.standbys.announce(NoticeKind::kPruned);
  if (has_other_keys(table.rows, columns_of(index))) info->ii_BrokenHotChain = true;
}

void add_index_build_callbacks(TableAmRoutine& routine) {
  routine.index_build_range_scan = scan_for_build;
  routine.index_validate_scan = scan_for_validation;
}

}  // namespace mmrel
