// Working on a relation on behalf of someone who did not name it.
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
  List* indexes = RelationGetIndexList(table);
  for (const Oid oid : Members<Oid>(indexes)) {
    Relation index = index_open(oid, AccessShareLock);
    visit(index);
    index_close(index, AccessShareLock);
  }
  list_free(indexes);
}

// The same without locking the indexes, so `visit` may read only their definitions. The caller's
// lock on the table keeps them from being dropped.
template <typename Visit>
void for_each_index_definition_of(Relation table, Visit visit) {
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
// relation that does not exist it is InvalidOid, or an empty list.
Oid peek_at(const RangeVar* name);
List* peek_at_indexes(Oid table);
Oid method_of(Oid relation);

// Whether this transaction has written a row of a catalog.
inline bool is_uncommitted(HeapTuple tuple) {
  return TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(tuple->t_data));
}

// An index's functions must not run with the rights of whoever happens to need the index. An error
// restores the user and the settings.
void with_rights_of_owner(Relation relation, Work work);
// Nor with that user's search path.
void as_owner_of(Relation relation, Work work);

}  // namespace mmrel
