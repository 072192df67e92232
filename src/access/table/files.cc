// Making, emptying and copying a table's file, and what that means for its memory.
#include "mmrel/access/table/method.h"
#include "mmrel/txn/registry.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "catalog/storage_xlog.h"
}

namespace mmrel {
namespace {

// The relation has this file if the transaction commits, and its present one if not.
void switch_to_file(Relation relation, const Locator& locator) {
  const FileKey old_file = FileKey::of(relation);
  const FileKey new_file = FileKey::of(relation, locator);
  discard_table(new_file);
  // An index that keeps its own file must still let go of the old table.
  advance_epoch();
  free_table_at(Ending::kAbort, new_file);
  if (old_file != new_file) free_table_at(Ending::kCommit, old_file);
}

void create_init_fork(const Locator& locator) {
  smgrcreate(open_storage(locator), INIT_FORKNUM, false);
  log_smgrcreate(&locator, INIT_FORKNUM);
}

void create_file(Relation relation, const Locator* locator, char persistence,
                 TransactionId* frozen_xid, MultiXactId* oldest_multixact) {
  switch_to_file(relation, *locator);
  *frozen_xid = RecentXmin;
  *oldest_multixact = GetOldestMultiXactId();

  SMgrRelation storage = RelationCreateStorage(*locator, persistence, true);
  if (persistence == RELPERSISTENCE_TEMP) {
    // There is no log, but ANALYZE samples nothing from a file without pages.
    alignas(4096) char page[BLCKSZ] = {};
    smgrextend(storage, MAIN_FORKNUM, 0, page, true);
    return;
  }
  const bool permanent = persistence == RELPERSISTENCE_PERMANENT;
  write_root({*locator, permanent, permanent && XLogIsNeeded(), relation->rd_rel->relname});
  if (!permanent) {
    create_init_fork(*locator);
    write_init_fork(*locator);
  }
}

// The file is temporary, or was made by this subtransaction.
void empty_file(Relation relation) {
  discard_table(FileKey::of(relation));
  if (RelationUsesLocalBuffers(relation)) return;
  RelationTruncate(relation, 0);
  write_root(TableFile::of(relation));
}

// The copy is loaded like any other file, this transaction's changes included.
void copy_file(Relation relation, const Locator* locator) {
  if (RelationUsesLocalBuffers(relation)) {
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("cannot move temporary mmrel table \"%s\" to another tablespace",
                   RelationGetRelationName(relation)),
            errdetail("Its rows are only in memory."));
  }
  if (Writer* writer = find_writer(FileKey::of(relation))) writer->flush();
  switch_to_file(relation, *locator);

  const char persistence = relation->rd_rel->relpersistence;
  RelationCreateStorage(*locator, persistence, true);
  // The recovery processor takes no notice of the relation's lock.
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

}  // namespace

void add_file_callbacks(TableAmRoutine& routine) {
  new_file_callback(routine) = create_file;
  routine.relation_nontransactional_truncate = empty_file;
  routine.relation_copy_data = copy_file;
  routine.relation_size = table_block_relation_size;
}

}  // namespace mmrel
