// The WAL records for logical decoding. A decoder has no row layout, so under wal_level = logical
// each change to a row is also logged at once as the tuples that heap would have logged, with every
// value inline.
#pragma once

#include "mmrel/recovery/wal.h"

namespace mmrel {

// The values are part of the stored format.
enum class ChangeAction : uint32_t { kInsert = 1, kUpdate = 2, kDelete = 3 };

// The old tuple and the new one follow, each with its header. A size of 0 means that there is none.
struct ChangeHead {
  ChangeAction action;
  Oid tablespace;
  Oid database;
  Oid file;
  uint32_t old_size;
  uint32_t new_size;
};

// Call these after a change has succeeded, and only if RelationIsLogicallyLogged. `old_row` is the
// version that was replaced or deleted.
void log_insertion(Relation relation, TupleTableSlot* new_row);
void log_update(Relation relation, ItemPointerData old_row, TupleTableSlot* new_row);
void log_deletion(Relation relation, ItemPointerData old_row);

}  // namespace mmrel
