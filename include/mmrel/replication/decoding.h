// Logical decoding. A decoder has no row layout, so under wal_level = logical each change to a row
// is also logged at once as the tuples that heap would have logged, with every value inline.
#pragma once

#include "mmrel/recovery/wal.h"

namespace mmrel {

// These follow a change that has succeeded, if RelationIsLogicallyLogged. `old_row` is the version
// that has been replaced.
void log_insertion(Relation relation, TupleTableSlot* new_row);
void log_update(Relation relation, ItemPointerData old_row, TupleTableSlot* new_row);
void log_deletion(Relation relation, ItemPointerData old_row);

void decode_record(LogicalDecodingContext* decoder, XLogRecordBuffer* record);

}  // namespace mmrel
