// Creating, emptying and copying a table's file, and the effects on the table's memory.
#include "mmrel/access/attach.h"
#include "mmrel/access/table/method.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/version_callbacks.h"
#include "mmrel/recovery/compaction.h"
#include "mmrel/table/open.h"
#include "mmrel/table/registry.h"
#include "mmrel/txn/disk_indexes.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "catalog/storage_xlog.h"
#include "storage/lmgr.h"
#include "storage/predicate.h"
}

namespace mmrel {
namespace {

// The relation has the new file if the transaction commits, and its current file otherwise.
void switch_to_file(Relation relation, const Locator& locator) {
  const FileKey old_file = FileKey::of(relation);
  const FileKey new_file = FileKey::of(relation, locator);
  discard_table(new_file);
  // An index that keeps its own file must still drop its cached pointer into the old table.
  advance_epoch(old_file);
  free_table_at(XactEnd::kAbort, new_file);
  if (old_file != new_file) free_table_at(XactEnd::kCommit, old_file);
}

void create_init_fork(const Locator& locator) {
  smgrcreate(open_storage(locator), INIT_FORKNUM, false);
  log_smgrcreate(&locator, INIT_FORKNUM);
}

void create_temporary_file(const Locator& locator, size_t partitions) {
  cover_temporary_partitions(RelationCreateStorage(locator, RELPERSISTENCE_TEMP, true), partitions);
}

void create_file(Relation relation, const Locator* locator, char persistence,
                 TransactionId* frozen_xid, MultiXactId* oldest_multixact) {
  switch_to_file(relation, *locator);
  *frozen_xid = RecentXmin;
  *oldest_multixact = GetOldestMultiXactId();
  if (persistence == RELPERSISTENCE_TEMP) return create_temporary_file(*locator, 0);

  RelationCreateStorage(*locator, persistence, true);
  const bool permanent = persistence == RELPERSISTENCE_PERMANENT;
  write_root({*locator, permanent, permanent && XLogIsNeeded(), relation->rd_rel->relname});
  if (!permanent) {
    create_init_fork(*locator);
    write_init_fork(*locator);
  }
}

// The file is temporary, or was made by this subtransaction.
void empty_file(Relation relation) {
  assert(RelationUsesLocalBuffers(relation) || has_new_file(relation));
  empty_table(FileKey::of(relation));
  if (RelationUsesLocalBuffers(relation)) {
    if (RelationGetNumberOfBlocks(relation) > 1) RelationTruncate(relation, 1);
    return;
  }
  RelationTruncate(relation, 0);
  write_root(TableFile::of(relation));
}

// Gives the on-disk indexes new files too. If the transaction went on to add rows or to truncate,
// and then aborted, an index that had kept its file would not match the table's old file.
void renew_disk_indexes(Relation relation) {
  List* renewed = NIL;
  for_each_index_definition_of(relation, [&](Relation index) {
    if (kind_of(index) != IndexKind::kNative && index->rd_index->indisvalid) {
      renewed = lappend_oid(renewed, RelationGetRelid(index));
    }
  });
  for (const Oid index : Members<Oid>(renewed)) {
    rebuild_index(index, relation->rd_rel->relpersistence);
    CommandCounterIncrement();
  }
}

// The copy is loaded like any other file, this transaction's changes included.
void copy_file(Relation relation, const Locator* locator) {
  assert(CheckRelationLockedByMe(relation, AccessExclusiveLock, true));
  renew_disk_indexes(relation);
  if (RelationUsesLocalBuffers(relation)) {
    create_temporary_file(*locator, table_of(relation).rows.occupied_end());
    move_temporary_table(FileKey::of(relation), FileKey::of(relation, *locator));
    return RelationDropStorage(relation);
  }
  // Lock the whole table: predicate locks on the copy's versions and keys would mean nothing after
  // a rollback to a savepoint.
  if (IsolationIsSerializable()) PredicateLockRelation(relation, GetTransactionSnapshot());
  if (Writer* writer = find_writer(FileKey::of(relation))) writer->flush();
  switch_to_file(relation, *locator);

  const char persistence = relation->rd_rel->relpersistence;
  RelationCreateStorage(*locator, persistence, true);
  // The recovery processor ignores the relation's lock, so the gate has to keep it out during the
  // copy.
  register_table(relation).sort_gate.hold([&] {
    FlushRelationBuffers(relation);
    RelationCopyStorage(RelationGetSmgr(relation), open_storage(*locator), MAIN_FORKNUM,
                        persistence);
  });
  if (persistence == RELPERSISTENCE_UNLOGGED) {
    create_init_fork(*locator);
    write_init_fork(*locator);
  }
  RelationDropStorage(relation);
}

// A file from before format 3 is extended to cover its TIDs only when the primary opens it. A
// standby reports the extended size, or BRIN would miss the rows beyond the file's end.
uint64 size_of_fork(Relation relation, ForkNumber fork) {
  const uint64 size = table_block_relation_size(relation, fork);
  if (fork != MAIN_FORKNUM || RelationUsesLocalBuffers(relation)) return size;
  const Table* table = find_table(FileKey::of(relation));
  if (table == nullptr || !table->space.may_be_short) return size;
  return std::max<uint64>(size, pages_for_tids(*table) * BLCKSZ);
}

}  // namespace

void add_file_callbacks(TableAmRoutine& routine) {
  new_file_callback(routine) = create_file;
  routine.relation_nontransactional_truncate = empty_file;
  routine.relation_copy_data = copy_file;
  routine.relation_size = size_of_fork;
}

}  // namespace mmrel
