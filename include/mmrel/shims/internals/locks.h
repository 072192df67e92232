// Uses of the lock managers that the server does not foresee.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Heavyweight locks of mmrel's own. The values are offsets in a tuple lock's tag.
enum class PrivateLock : OffsetNumber { kIndexEntries = 0, kTableSlots = 1 };

// The tag of a tuple in an invalid block, which the server never locks. A standby allows a tuple
// lock in any mode, unlike an object lock.
inline LOCKTAG private_lock_tag(PrivateLock kind, Oid database, Oid object) {
  LOCKTAG tag;
  SET_LOCKTAG_TUPLE(tag, database, object, InvalidBlockNumber, static_cast<OffsetNumber>(kind));
  return tag;
}

// Copies the predicate locks of one page of an index to another, without opening the index: a sweep
// also passes over indexes that its transaction cannot open. It takes only lightweight locks.
void copy_page_locks(Oid database, Oid index, BlockNumber from, BlockNumber to);

}  // namespace mmrel
