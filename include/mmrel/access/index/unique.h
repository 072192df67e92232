// Deciding whether a key is unique, once the index has found the other rows with that key.
#pragma once

#include "mmrel/pg/versions.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

// Whether the key has a null that exempts it from the uniqueness check.
inline bool is_exempt_from_uniqueness(Relation index, const bool* nulls) {
  return !index->rd_index->indnullsnotdistinct &&
         std::any_of(nulls, nulls + IndexRelationGetNumberOfKeyAttributes(index), std::identity());
}

// How another row with the same key affects the check.
enum class KeyConflict : uint8_t {
  kNone,
  kDead,       // no conflict, and the row's entry can be erased
  kDeferred,   // a possible duplicate, left to a deferred check
  kWaitedFor,  // its transaction was waited for, so the search has to start over
  kDuplicate,
};

// `row` is being checked, and `other` has the same key. This may wait for the transaction of
// `other`, so the caller must hold no latch.
KeyConflict check_key_conflict(Relation relation, const Segment& rows, RowId row, RowId other,
                               IndexUniqueCheck check);

[[noreturn]] void fail_duplicate(Relation relation, Relation index, Datum* keys, bool* nulls);
[[noreturn]] void fail_duplicate_in_build(Relation relation, Relation index, Datum* keys,
                                          bool* nulls);

}  // namespace mmrel
