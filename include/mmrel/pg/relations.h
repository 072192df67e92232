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

// Whether this transaction has written a row of a catalog.
inline bool is_uncommitted(HeapTuple tuple) {
  return TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(tuple->t_data));
}

// An index's functions must not run with the rights, or the search path, of whoever happens to
// need the index. An error restores the user and the settings.
void as_owner_of(Relation relation, Work work);

}  // namespace mmrel
