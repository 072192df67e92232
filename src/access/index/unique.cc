#include "mmrel/access/index/unique.h"

#include "mmrel/txn/viewer.h"

namespace mmrel {

Rival judge_rival(Relation relation, const Segment& rows, RowId row, RowId rival,
                  IndexUniqueCheck check) {
  if (rival == row) return Rival::kHarmless;
  SnapshotData dirty = {};
  InitDirtySnapshot(dirty);
  const Sight sight = Viewer(relation, &dirty, ReadLocks::kLockRows).look(rows, rival);
  if (sight != Sight::kVisible) return sight == Sight::kGone ? Rival::kDead : Rival::kHarmless;
  if (check == UNIQUE_CHECK_PARTIAL) return Rival::kSuspect;

  const Xid running = TransactionIdIsValid(dirty.xmin) ? dirty.xmin : dirty.xmax;
  if (!TransactionIdIsValid(running)) {
    // A concurrent build also offers rows that have been deleted since its snapshot.
    const Sight own = Viewer(relation, SnapshotSelf, ReadLocks::kLockRows).look(rows, row);
    return own == Sight::kVisible ? Rival::kDuplicate : Rival::kHarmless;
  }
  if (dirty.speculativeToken != 0) {
    SpeculativeInsertionWait(running, dirty.speculativeToken);
  } else {
    ItemPointerData tid = tid_of({row});
    XactLockTableWait(running, relation, &tid, XLTW_InsertIndex);
  }
  return Rival::kWaitedFor;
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
