// mmrel.load and mmrel.unload: bringing a whole table into memory, and taking it out.
#include "mmrel/access/attach.h"
#include "mmrel/access/index/native.h"
#include "mmrel/admin/checkpoint.h"
#include "mmrel/admin/owned_table.h"
#include "mmrel/pg/relations.h"
#include "mmrel/table/open.h"
#include "mmrel/table/residency.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "access/relation.h"
}

namespace mmrel {
namespace {

void load_indexes_fully(Relation relation) {
  for_each_index_of(relation, [](Relation index) {
    if (native_method_of(index) != nullptr && index->rd_index->indisvalid) entries_of(index);
  });
}

// Refuses if unloading would lose state. The file holds neither a transaction's row locks nor the
// command ids of its changes.
void refuse_if_needed_in_memory(Relation relation) {
  assert(CheckRelationLockedByMe(relation, AccessExclusiveLock, false));
  const char* name = RelationGetRelationName(relation);
  if (RelationUsesLocalBuffers(relation)) {
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("cannot unload temporary table \"%s\"", name),
            errdetail("Its rows are only in memory."), errhint("Truncate or drop it."));
  }
  CheckTableNotInUse(relation, "mmrel.unload");
  const FileKey key = FileKey::of(relation);
  if (find_writer(key) != nullptr || has_pending_frees(key)) {
    ereport(
        ERROR, errcode(ERRCODE_ACTIVE_SQL_TRANSACTION),
        errmsg("cannot unload table \"%s\" in the transaction that has changed it", name),
        errdetail("The transaction has created, altered, written to or locked rows of the table."),
        errhint("Commit first."));
  }
}

}  // namespace

MMREL_FUNCTION(mmrel_load) {
  Relation relation = open_owned_table(PG_GETARG_OID(0), AccessShareLock);
  Table& table = table_of(relation);
  table.loading.only_on_request = false;
  load_all_partitions(table);
  load_indexes_fully(relation);
  relation_close(relation, AccessShareLock);
  PG_RETURN_VOID();
}

// The orders are saved first, so that the indexes can be used without loading the whole table
// again.
MMREL_FUNCTION(mmrel_unload) {
  PreventCommandDuringRecovery("mmrel.unload()");
  Relation relation = open_owned_table(PG_GETARG_OID(0), AccessExclusiveLock);
  refuse_if_needed_in_memory(relation);
  if (register_table(relation).is_loaded()) load_indexes_fully(relation);
  checkpoint_table(relation, Checkpoints::kDue);
  discard_table(FileKey::of(relation));
  register_table(relation).loading.only_on_request = true;
  relation_close(relation, AccessExclusiveLock);
  PG_RETURN_VOID();
}

}  // namespace mmrel
