#include "mmrel/table/open.h"

#include "mmrel/pg/horizon.h"
#include "mmrel/recovery/open.h"
#include "mmrel/recovery/restarts.h"
#include "mmrel/table/pinning.h"
#include "mmrel/table/processor_latch.h"
#include "mmrel/table/quotas.h"
#include "mmrel/table/registry.h"

extern "C" {
#include "access/parallel.h"
#include "storage/predicate.h"
}

namespace mmrel {

namespace {

// For heap, the buffer manager makes these checks.
void refuse_foreign_temporary(Relation relation) {
  if (RELATION_IS_OTHER_TEMP(relation)) {
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("cannot access temporary tables of other sessions"));
  }
  if (RelationUsesLocalBuffers(relation) && IsParallelWorker()) {
    ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
            errmsg("cannot access temporary tables during a parallel operation"));
  }
}

}  // namespace

Table& register_table(Relation relation) {
  assert(lock_order::may_take_heavyweight_lock());
  refuse_foreign_temporary(relation);
  Table& table = find_or_add_table(relation);
  table.file.table_name = relation->rd_rel->relname;
  // A rewrite's transient relation ends up with the old file, which a rollback takes back.
  if (!OidIsValid(relation->rd_rel->relrewrite)) table.relation_oid = RelationGetRelid(relation);
  table.account.set_pinned(is_pinned(relation));
  if (!charge(table.account, relation->rd_rel->relowner)) fail_out_of_memory(relation);
  return table;
}

Table& open_table(Relation relation) {
  Table& table = register_table(relation);
  if (table.open_state != OpenState::kRows) {
    // If this is cancelled, the recovery processor finishes opening the table.
    table.loading.is_wanted = true;
    on_failure([&] { open_rows(TableFile::of(relation), table, horizon_of(relation)); },
               [] { wake_processor(); });
    if (table.loading.partitions > 0) wake_processor();
  }
  if (table.locks.may_have_stale_read_locks) {
    TransferPredicateLocksToHeapRelation(relation);
    table.locks.may_have_stale_read_locks = false;
  }
  return table;
}

// Loading has dropped the old versions that the log held, which standbys must treat as pruning.
void start_writing(Relation relation, Table& table) {
  if (table.is_ready_for_writes || table.key.is_temporary()) return;
  const Xid horizon = horizon_of(relation);
  const TableFile own_file = TableFile::of(relation);
  table.sort_gate.hold([&] {
    if (table.is_ready_for_writes) return;
    open_file(own_file, table);
    raise_format_version(own_file, table);
    if (table.file.permanent && XLogStandbyInfoActive() && end_of_log(table) > 0) {
      if (table.backlog.log_bytes > 0) table.standbys.note_pruned(horizon);
      table.standbys.announce(NoticeKind::kPruned);
      log_restart(own_file, table);
    }
    table.is_ready_for_writes = true;
  });
}

}  // namespace mmrel
