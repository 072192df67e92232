// Deciding whether a key is unique, once the index has found the rows that have it too.
#pragma once

#include "mmrel/pg/versions.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

// Whether a null frees the key from being unique.
inline bool is_exempt(Relation index, const bool* nulls) {
  return !index->rd_index->indnullsnotdistinct &&
         std::any_of(nulls, nulls + IndexRelationGetNumberOfKeyAttributes(index), std::identity());
}

// What another row with the same key amounts to.
enum class Rival : uint8_t {
  kHarmless,
  kDead,       // and so its entry can go
  kSuspect,    // a deferred check will tell
  kWaitedFor,  // the search has to start over
  kDuplicate,
};

// `row` is the one whose key is being checked. It may wait for the rival's transaction, so the
// caller holds no latch.
Rival judge_rival(Relation relation, const Segment& rows, RowId row, RowId rival,
                  IndexUniqueCheck check);

[[noreturn]] void fail_duplicate(Relation relation, Relation index, Datum* keys, bool* nulls);
[[noreturn]] void fail_duplicate_in_build(Relation relation, Relation index, Datum* keys,
                                          bool* nulls);

}  // namespace mmrel
