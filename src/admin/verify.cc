// mmrel.verify: checks a table's partitions, and that each index holds exactly the table's rows.
#include "mmrel/access/attach.h"
#include "mmrel/access/index/build.h"
#include "mmrel/admin/owned_table.h"
#include "mmrel/admin/verify_index.h"
#include "mmrel/pg/horizon.h"
#include "mmrel/recovery/load.h"
#include "mmrel/storage/row.h"
#include "mmrel/table/open.h"
#include "mmrel/table/registry.h"
#include "mmrel/table/residency.h"
#include "mmrel/txn/disk_indexes.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "access/relation.h"
}

namespace mmrel {
namespace {

// Rebuilds a damaged partition from the file. The indexes may not match it any more, so they are
// dropped, and built again on their next use.
void rebuild(Relation relation, Table& table, Partition& partition) {
  assert(!RelationUsesLocalBuffers(relation) && lock_order::may_take_heavyweight_lock());
  LockRelation(relation, AccessExclusiveLock);
  CheckTableNotInUse(relation, "mmrel.verify");
  if (Writer* writer = find_writer(table.key)) writer->flush();
  table.indexes.drop_all();
  table.sweep.lock.hold([&] { table.rows.stop_listing_condemned(); });
  table.locks.may_have_stale_read_locks = true;
  advance_epoch(table.key);
  start_writing(relation, table);
  const FileKey key = table.key;
  on_failure(
      [&] { rebuild_partition(TableFile::of(relation), table, partition, horizon_of(relation)); },
      [&] { discard_table(key); });
}

void verify_partitions(Relation relation) {
  assert(CheckRelationLockedByMe(relation, ShareLock, true));
  Table& table = table_of(relation);
  load_all_partitions(table);
  table.rows.for_each_partition([&](Partition& partition) {
    CHECK_FOR_INTERRUPTS();
    const char* fault = partition.verify(PartitionGuard(partition));
    if (fault == nullptr) return;
    const bool has_file = !RelationUsesLocalBuffers(relation);
    ereport(has_file ? WARNING : ERROR, errcode(ERRCODE_DATA_CORRUPTED),
            errmsg("partition %zu of mmrel table \"%s\" is damaged in memory",
                   index_of(partition.id()), RelationGetRelationName(relation)),
            errdetail("The check found that %s.", fault),
            has_file ? errhint("It is being rebuilt from the table's file.")
                     : errhint("A temporary table has no file to be rebuilt from."));
    rebuild(relation, table, partition);
  });
}

}  // namespace

// The ShareLock keeps writers out.
MMREL_FUNCTION(mmrel_verify) {
  PreventCommandDuringRecovery("mmrel.verify()");
  Relation relation = open_owned_table(PG_GETARG_OID(0), ShareLock);
  verify_partitions(relation);
  as_owner_of(relation, [&] {
    for_each_index_of(relation, [&](Relation index) {
      if (index->rd_index->indisvalid && kind_of(index) == IndexKind::kNative) {
        verify_index(relation, index);
      }
    });
  });
  relation_close(relation, ShareLock);
  PG_RETURN_BOOL(true);
}

// For tests, which declare this function themselves: corrupts the header of a partition's first
// slot.
MMREL_FUNCTION(mmrel_damage_partition) {
  require_test_rights();
  Relation relation = open_owned_table(PG_GETARG_OID(0), ShareLock);
  Table& table = table_of(relation);
  Partition* partition = table.rows.find(static_cast<PartitionId>(PG_GETARG_INT32(1)));
  if (partition == nullptr || ensure_resident(table, *partition).slot_count() == 0) {
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("the partition has no rows"));
  }
  Row(PartitionGuard(*partition), SlotId{}).header().state = SlotState::kFree;
  relation_close(relation, ShareLock);
  PG_RETURN_VOID();
}

}  // namespace mmrel
