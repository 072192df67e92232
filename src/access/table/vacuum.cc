// VACUUM, and the rewrite that VACUUM FULL and CLUSTER do.
#include "mmrel/access/attach.h"
#include "mmrel/access/index/computed.h"
#include "mmrel/access/order/recycle.h"
#include "mmrel/access/row_slot.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/values.h"
#include "mmrel/pg/horizon.h"
#include "mmrel/recovery/pass.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/registry.h"
#include "mmrel/txn/row_change.h"
#include "mmrel/txn/stored_keys.h"

extern "C" {
#include "access/genam.h"
#include "commands/progress.h"
#include "utils/timestamp.h"
}

namespace mmrel {
namespace {

// No VACUUM of an mmrel table uses workers, but heap's says so in this one case.
void warn_if_temporary(Relation relation) {
  if (!RelationUsesLocalBuffers(relation) || list_length(RelationGetIndexList(relation)) < 2)
    return;
  ereport(WARNING, errmsg("disabling parallel option of vacuum on \"%s\" --- cannot vacuum "
                          "temporary tables in parallel",
                          RelationGetRelationName(relation)));
}

// No partition is loaded for this, so xids are frozen even in a table that would not fit.
void vacuum(Relation relation, VacuumParams* parameters, BufferAccessStrategy strategy) {
  const TimestampTz start = GetCurrentTimestamp();
  Table& table = register_table(relation);
  Xid horizon = horizon_of(relation);
  if (!RelationUsesLocalBuffers(relation)) {
    horizon = sort_log(TableFile::of(relation), table, horizon, Checkpoints::kDue);
  }

  // Rows that open after this get their xids from what is left of the log.
  double live_rows = relation->rd_rel->reltuples;
  double dead_rows = 0;
  const bool cleans_indexes = parameters->index_cleanup != VACOPTVALUE_DISABLED;
  if (parameters->nworkers > 0 && cleans_indexes) warn_if_temporary(relation);
  DiskIndexes indexes(relation, strategy);
  if (table.openness == Openness::kRows) {
    if (const Xid pruned = prune_all(relation, table); precedes(pruned, horizon)) horizon = pruned;
    if (cleans_indexes) sweep(relation, table, indexes);
    // The horizon must not wait there until xids wrap round.
    table.announce(News::kSorted);
    retire_unused_key_sets(relation, table);
    drop_retired_key_sets(TableFile::of(relation), table);
    const Segment::Usage usage = table.rows.usage();
    live_rows = static_cast<double>(usage.live_rows + table.demand.rows);
    dead_rows = static_cast<double>(usage.dead_rows);
  }
  if (cleans_indexes) indexes.vacuum(table, std::max(live_rows, 0.0));
  indexes.close();

  table.uncounted_reclaims = 0;
  report_vacuum(relation, live_rows, dead_rows, horizon, start);
  if ((parameters->options & VACOPT_VERBOSE) != 0) {
    ereport(INFO, errmsg("vacuumed mmrel table \"%s\": %.0f rows remain, %.0f are dead but not yet "
                         "removable",
                         RelationGetRelationName(relation), std::max(live_rows, 0.0), dead_rows));
  }
}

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
      row.show(source_);
      Writer& writer = writer_of(target_);
      const RowId copy = insert_row(target_, writer, values_of(slot_), history[age]);
      const std::optional<Change> end = age > 0 ? history[age - 1] : history.end;
      if (end) end_new_row(target_, writer, copy, end->stamp, newer);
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
  table.recover_all();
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

void add_vacuum_callbacks(TableAmRoutine& routine) {
  routine.relation_vacuum = vacuum;
  routine.relation_copy_for_cluster = rewrite;
}

}  // namespace mmrel
