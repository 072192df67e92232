#include "mmrel/admin/checkpoint.h"

#include "mmrel/access/index/native.h"
#include "mmrel/access/order/save.h"
#include "mmrel/admin/owned_table.h"
#include "mmrel/pg/horizon.h"
#include "mmrel/pg/relations.h"
#include "mmrel/table/open.h"

extern "C" {
#include "access/relation.h"
#include "access/xlog.h"
}

namespace mmrel {

void checkpoint_table(Relation relation, Checkpoints checkpoints) {
  assert(!RecoveryInProgress() && CheckRelationLockedByMe(relation, AccessShareLock, true));
  Table& table = register_table(relation);
  if (RelationUsesLocalBuffers(relation)) return;
  // Start writing now, or saving an order would do so later and add to the log that was just
  // sorted.
  if (table.open_state == OpenState::kRows) start_writing(relation, table);
  sort_log(TableFile::of(relation), table, horizon_of(relation), checkpoints);
  for_each_index_of(relation, [&](Relation index) {
    if (native_method_of(index) != nullptr) save_order(relation, index);
  });
  // The commit of a transaction without an xid would not flush its WAL.
  XLogFlush(XactLastRecEnd);
}

MMREL_FUNCTION(mmrel_checkpoint) {
  PreventCommandDuringRecovery("mmrel.checkpoint()");
  Relation relation = open_owned_table(PG_GETARG_OID(0), AccessShareLock);
  checkpoint_table(relation, Checkpoints::kAll);
  relation_close(relation, AccessShareLock);
  PG_RETURN_VOID();
}

}  // namespace mmrel
