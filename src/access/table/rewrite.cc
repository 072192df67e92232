// Copying a table's rows to a new file, for VACUUM FULL and CLUSTER.
#include "mmrel/access/attach.h"
#include "mmrel/access/order/recycle.h"
#include "mmrel/access/row_slot.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/values.h"
#include "mmrel/shims/internals/statistics.h"
#include "mmrel/table/residency.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/versions.h"

extern "C" {
#include "access/genam.h"
#include "commands/progress.h"
}

namespace mmrel {
namespace {

// Each version that a snapshot may still see becomes a row of its own, made and ended by the
// transactions that made and replaced it.
class Rewrite {
 public:
  Rewrite(Relation source, Relation target, RowOrder order)
      : source_(source),
        target_(target),
        slot_(table_slot_create(source, nullptr)),
        relocation_(source, target, order) {}

  // False if the slot holds no row.
  bool copy_row(Partition& partition, SlotId slot) {
    CHECK_FOR_INTERRUPTS();
    const History history(partition, slot);
    RowSlot& row = RowSlot::of(slot_);
    std::optional<RowId> newer;
    for (size_t age = 0; age < history.size(); age++) {
      if (!row.clear().copy(partition, slot, history.tag(age), Hold::kHeld)) break;
      row.store_buffer(source_);
      Writer& writer = writer_of(target_);
      const RowId copy = insert_version(target_, writer, values_of(slot_), history[age]);
      const std::optional<Change> end = age > 0 ? history[age - 1] : history.end;
      if (end) end_new_version(target_, writer, copy, end->stamp, newer);
      if (!newer) relocation_.note({partition.id(), slot}, copy);
      newer = copy;
      copied_++;
      ended_ += end ? 1 : 0;
    }
    pgstat_progress_update_param(PROGRESS_CLUSTER_HEAP_TUPLES_WRITTEN, static_cast<int64>(copied_));
    return newer.has_value();
  }

  void finish(double& copied, double& ended) {
    relocation_.finish();
    ExecDropSingleTupleTableSlot(slot_);
    copied = copied_;
    ended = ended_;
  }

 private:
  Relation source_;
  Relation target_;
  TupleTableSlot* slot_;
  Relocation relocation_;
  double copied_ = 0;
  double ended_ = 0;
};

void rewrite(Relation source, Relation target, Relation order, bool /*use_sort*/,
             TransactionId /*oldest_xmin*/, TransactionId* frozen_xid,
             MultiXactId* /*oldest_multixact*/, double* copied, double* removed, double* ended) {
  Table& table = table_of(source);
  load_all_partitions(table);
  const Xid horizon = prune_all(source, table);
  if (precedes(horizon, *frozen_xid)) *frozen_xid = horizon;
  *removed = static_cast<double>(table.rows.usage().dead_rows);

  Rewrite copier(source, target, order != nullptr ? RowOrder::kAny : RowOrder::kKept);
  if (order != nullptr) {
    pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_INDEX_SCAN_HEAP);
    IndexScanDesc scan = begin_index_scan(source, order, SnapshotAny);
    index_rescan(scan, nullptr, 0, nullptr, 0);
    while (const ItemPointerData* tid = index_getnext_tid(scan, ForwardScanDirection)) {
      const RowId row = version_at(*tid).row;
      if (copier.copy_row(table.rows.partition(row.partition), row.slot)) {
        pgstat_count_heap_fetch(order);
      }
    }
    index_endscan(scan);
  } else {
    pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_SEQ_SCAN_HEAP);
    table.rows.for_each_partition([&](Partition& partition) {
      for (size_t slot = 0; slot < partition.slot_count(); slot++) {
        copier.copy_row(partition, static_cast<SlotId>(slot));
      }
    });
  }
  copier.finish(*copied, *ended);
  if (order == nullptr) count_table_scan(source, *copied + *removed);
}

}  // namespace

void add_rewrite_callbacks(TableAmRoutine& routine) { routine.relation_copy_for_cluster = rewrite; }

}  // namespace mmrel
