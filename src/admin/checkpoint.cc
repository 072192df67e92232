#include "mmrel/admin/checkpoint.h"

#include "mmrel/access/index/native.h"
#include "mmrel/access/order/save.h"
#include "mmrel/admin/owned_table.h"
#include "mmrel/pg/horizon.h"
#include "mmrel/pg/relations.h"
#include "mmrel/txn/registry.h"

extern "C" {
#include "access/relation.h"
#include "access/xlog.h"
}

namespace mmrel {

void checkpoint_table(Relation relation, Checkpoints checkpoints) {
  Table& table = register_table(relation);
  if (RelationUsesLocalBuffers(relation)) return;
  // Saving an order would otherwise add to the log that has just been sorted.
  if (table.openness == Openness::kRows) table.start_writing(relation);
  sort_log(TableFile::of(relation), table, horizon_of(relation), checkpoints);
  for_each_index_of(relation, [&](Relation index) {
    if (native_method_of(index) != nullptr) save_order(relation, index);
  });
  // A transaction without an xid does not wait for its WAL.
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
