// Helpers for relations: listing their indexes, catalog look-ups without locks, and running as
// their owner.
#pragma once

#include "mmrel/pg/server.h"

extern "C" {
#include "access/genam.h"
#include "access/htup_details.h"
#include "access/xact.h"
}

namespace mmrel {

// Calls visit(index) for each index that this transaction sees.
template <typename Visit>
void for_each_index_of(Relation table, Visit visit) {
  assert(lock_order::may_take_heavyweight_lock());
  List* indexes = RelationGetIndexList(table);
  for (const Oid oid : Members<Oid>(indexes)) {
    Relation index = index_open(oid, AccessShareLock);
    visit(index);
    index_close(index, AccessShareLock);
  }
  list_free(indexes);
}

// Like for_each_index_of, but without locking the indexes, so `visit` may read only their
// definitions. The caller's lock on the table keeps the indexes from being dropped.
template <typename Visit>
void for_each_index_definition_of(Relation table, Visit visit) {
  assert(lock_order::may_take_heavyweight_lock());
  List* indexes = RelationGetIndexList(table);
  for (const Oid oid : Members<Oid>(indexes)) {
    Relation index = RelationIdGetRelation(oid);
    if (index == nullptr) continue;
    visit(index);
    RelationClose(index);
  }
  list_free(indexes);
}

// These three take no lock and check no permission, so an answer may be out of date at once. For a
// relation that does not exist, the answer is InvalidOid, or an empty list.
Oid lookup_relation_unlocked(const RangeVar* name);
List* list_indexes_unlocked(Oid table);
Oid method_of(Oid relation);

// Whether this transaction wrote this row of a catalog.
inline bool is_uncommitted(HeapTuple tuple) {
  return TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(tuple->t_data));
}

// Runs `work` as the relation's owner, because an index's functions must not run with the rights of
// whoever happens to need the index. After an error, the abort restores the user and the settings.
void with_rights_of_owner(Relation relation, Work work);
// Like with_rights_of_owner, and also replaces the calling user's search path.
void as_owner_of(Relation relation, Work work);

}  // namespace mmrel
