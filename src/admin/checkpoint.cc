// mmrel.checkpoint: the recovery processor's work on one table, now and in full.
#include "mmrel/admin/owned_table.h"
#include "mmrel/pg/horizon.h"
#include "mmrel/recovery/pass.h"
#include "mmrel/txn/registry.h"

extern "C" {
#include "access/relation.h"
#include "access/xlog.h"
}

namespace mmrel {

MMREL_FUNCTION(mmrel_checkpoint) {
  Relation relation = open_owned_table(PG_GETARG_OID(0), AccessShareLock);
  Table& table = register_table(relation);
  if (!RelationUsesLocalBuffers(relation)) {
    sort_log(TableFile::of(relation), table, horizon_of(relation), Checkpoints::kAll);
    // A transaction without an xid does not wait for its WAL.
    XLogFlush(XactLastRecEnd);
  }
  relation_close(relation, AccessShareLock);
  PG_RETURN_VOID();
}

}  // namespace mmrel
