// mmrel.load, mmrel.pin and their opposites: bringing a whole table into memory, and letting it go.
#include "mmrel/access/attach.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/admin/checkpoint.h"
#include "mmrel/admin/owned_table.h"
#include "mmrel/pg/relations.h"
#include "mmrel/table/eviction.h"
#include "mmrel/table/open.h"
#include "mmrel/table/pinning.h"
#include "mmrel/table/residency.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "access/relation.h"
#include "catalog/pg_inherits.h"
#include "tcop/utility.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

void load_indexes_fully(Relation relation) {
  for_each_index_of(relation, [](Relation index) {
    if (native_method_of(index) != nullptr && index->rd_index->indisvalid) entries_of(index);
  });
}

// Only a pinned table has to fit. Of any other, the rest goes to the swap file.
void load_table(Relation relation) {
  Table& table = table_of(relation);
  table.loading.only_on_request = false;
  load_all_partitions(table);
  load_indexes_fully(relation);

  // It is no use to displace other tables for one that is larger than the limit.
  const Account& account = table.account;
  const LimitUsage usage = account.tightest_limit();
  const bool may_fit = account.bytes() + evicted_bytes_of(table) <= usage.limit;
  if ((may_fit && fetch_evicted(table)) || account.may_swap() || evicted_bytes_of(table) == 0)
    return;
  fail_out_of_memory(
      RelationGetRelationName(relation),
      {account.is_pinned() ? Shortage::Cause::kPinned : Shortage::Cause::kUnknown, usage});
}

Relation open_for_pin(Oid oid) {
  const bool is_partitioned = get_rel_relkind(oid) == RELKIND_PARTITIONED_TABLE;
  return (is_partitioned ? open_owned_relation : open_owned_table)(oid, ShareUpdateExclusiveLock);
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
  load_table(relation);
  relation_close(relation, AccessShareLock);
  PG_RETURN_VOID();
}

MMREL_FUNCTION(mmrel_pin) {
  PreventCommandIfReadOnly("mmrel.pin()");
  Relation relation = open_for_pin(PG_GETARG_OID(0));
  set_pin(relation, Pin::kPinned);
  for (const Oid oid :
       Members<Oid>(find_all_inheritors(PG_GETARG_OID(0), AccessShareLock, nullptr))) {
    Relation member = relation_open(oid, NoLock);
    if (is_mmrel(member) && is_pinned(member)) load_table(member);
    relation_close(member, NoLock);
  }
  relation_close(relation, NoLock);
  PG_RETURN_VOID();
}

// A table keeps its pin when it moves to heap, so this takes those too.
MMREL_FUNCTION(mmrel_unpin) {
  PreventCommandIfReadOnly("mmrel.unpin()");
  Relation relation = open_owned_relation(PG_GETARG_OID(0), ShareUpdateExclusiveLock);
  set_pin(relation, Pin::kUnpinned);
  if (is_pinned(relation)) {
    ereport(WARNING, errcode(ERRCODE_WARNING),
            errmsg("\"%s\" stays pinned", RelationGetRelationName(relation)),
            errdetail("It is a partition of a pinned table."), errhint("Unpin that table."));
  }
  relation_close(relation, NoLock);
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
