#include "mmrel/access/index/unique.h"

#include "mmrel/txn/visibility.h"

namespace mmrel {

KeyConflict check_key_conflict(Relation relation, const Segment& rows, RowId row, RowId other,
                               IndexUniqueCheck check) {
  assert(lock_order::may_take_heavyweight_lock());
  assert(check != UNIQUE_CHECK_NO);
  if (other == row) return KeyConflict::kNone;
  SnapshotData dirty = {};
  InitDirtySnapshot(dirty);
  const Visibility visibility =
      SnapshotReader(relation, &dirty, ReadLocks::kLockRows).visibility_of(rows, other);
  if (visibility != Visibility::kVisible)
    return visibility == Visibility::kGone ? KeyConflict::kDead : KeyConflict::kNone;
  if (check == UNIQUE_CHECK_PARTIAL) return KeyConflict::kDeferred;

  const Xid running = TransactionIdIsValid(dirty.xmin) ? dirty.xmin : dirty.xmax;
  if (!TransactionIdIsValid(running)) {
    // A concurrent build also offers rows that have been deleted since its snapshot.
    const Visibility own =
        SnapshotReader(relation, SnapshotSelf, ReadLocks::kLockRows).visibility_of(rows, row);
    return own == Visibility::kVisible ? KeyConflict::kDuplicate : KeyConflict::kNone;
  }
  if (dirty.speculativeToken != 0) {
    SpeculativeInsertionWait(running, dirty.speculativeToken);
  } else {
    ItemPointerData tid = tid_of({row});
    XactLockTableWait(running, relation, &tid, XLTW_InsertIndex);
  }
  return KeyConflict::kWaitedFor;
}

void fail_duplicate(Relation relation, Relation index, Datum* keys, bool* nulls) {
  const char* key = BuildIndexValueDescription(index, keys, nulls);
  ereport(ERROR, errcode(ERRCODE_UNIQUE_VIOLATION),
          errmsg("duplicate key value violates unique constraint \"%s\"",
                 RelationGetRelationName(index)),
          key != nullptr ? errdetail("Key %s already exists.", key) : 0,
          errtableconstraint(relation, RelationGetRelationName(index)));
}

void fail_duplicate_in_build(Relation relation, Relation index, Datum* keys, bool* nulls) {
  const char* key = BuildIndexValueDescription(index, keys, nulls);
  ereport(
      ERROR, errcode(ERRCODE_UNIQUE_VIOLATION),
      errmsg("could not create unique index \"%s\"", RelationGetRelationName(index)),
      key != nullptr ? errdetail("Key %s is duplicated.", key) : errdetail("Duplicate keys exist."),
      errtableconstraint(relation, RelationGetRelationName(index)));
}

}  // namespace mmrel
