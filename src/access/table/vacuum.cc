// Plain VACUUM. VACUUM FULL is in rewrite.cc.
#include "mmrel/access/index/computed.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/table/shrink.h"
#include "mmrel/pg/horizon.h"
#include "mmrel/recovery/pass.h"
#include "mmrel/shims/internals/statistics.h"
#include "mmrel/table/open.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/stored_keys.h"

extern "C" {
#include "storage/lmgr.h"
#include "utils/timestamp.h"
}

namespace mmrel {
namespace {

// VACUUM of an mmrel table never uses workers. This only repeats the warning that heap gives for a
// temporary table.
void warn_if_temporary(Relation relation) {
  if (!RelationUsesLocalBuffers(relation) || list_length(RelationGetIndexList(relation)) < 2)
    return;
  ereport(WARNING, errmsg("disabling parallel option of vacuum on \"%s\" --- cannot vacuum "
                          "temporary tables in parallel",
                          RelationGetRelationName(relation)));
}

// Loads no partition, so that xids are frozen even in a table that would not fit in memory.
void vacuum(Relation relation, VacuumParams* parameters, BufferAccessStrategy strategy) {
  assert(CheckRelationLockedByMe(relation, ShareUpdateExclusiveLock, true));
  const TimestampTz start = GetCurrentTimestamp();
  Table& table = register_table(relation);
  Xid horizon = horizon_of(relation);
  if (!RelationUsesLocalBuffers(relation)) {
    horizon = sort_log(TableFile::of(relation), table, horizon, Checkpoints::kDue);
  }

  // If the table is opened after this point, its rows get their xids only from the unsorted rest of
  // the log, so the horizon covers them.
  double live_rows = relation->rd_rel->reltuples;
  double dead_rows = 0;
  const bool cleans_indexes = parameters->index_cleanup != VACOPTVALUE_DISABLED;
  if (parameters->nworkers > 0 && cleans_indexes) warn_if_temporary(relation);
  DiskIndexes indexes(relation, strategy);
  if (table.open_state == OpenState::kRows) {
    if (const Xid pruned = prune_all(relation, table); precedes(pruned, horizon)) horizon = pruned;
    if (cleans_indexes) sweep(relation, table, indexes);
    // Send standbys the horizon now, or an unsent horizon could stay until xids wrap around.
    table.standbys.announce(NoticeKind::kSorted);
    retire_unused_key_sets(relation, table);
    drop_retired_key_sets(TableFile::of(relation), table);
    while (table.rows.squeeze_some()) CHECK_FOR_INTERRUPTS();
    const Segment::Usage usage = table.rows.usage();
    live_rows = static_cast<double>(usage.live_rows + table.loading.rows);
    dead_rows = static_cast<double>(usage.dead_rows);
  }
  if (cleans_indexes) indexes.vacuum(table, std::max(live_rows, 0.0));
  indexes.close();
  if (parameters->truncate != VACOPTVALUE_DISABLED &&
      (MyBackendType == B_AUTOVAC_WORKER ? is_shrink_due(table)
                                         : is_shrink_worthwhile(relation, table))) {
    shrink_file(relation, table);
  }

  table.sweep.uncounted_reclaims = 0;
  report_vacuum(relation, live_rows, dead_rows, horizon, start);
  if ((parameters->options & VACOPT_VERBOSE) != 0) {
    ereport(INFO, errmsg("vacuumed mmrel table \"%s\": %.0f rows remain, %.0f are dead but not yet "
                         "removable",
                         RelationGetRelationName(relation), std::max(live_rows, 0.0), dead_rows));
  }
}

}  // namespace

void add_vacuum_callbacks(TableAmRoutine& routine) { routine.relation_vacuum = vacuum; }

}  // namespace mmrel
