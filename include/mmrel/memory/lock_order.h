// The order in which a process may take mmrel's gates, locks and latches. It rules out deadlocks
// among them, which the server's deadlock detector would not see.
//
// A process may wait for a lock only if that ranks after every lock that the process holds. An
// attempt that does not wait may come in any order. Test builds check this for each thread, and in
// release builds the functions here do nothing.
//
// The one exception is the latch of a free tree node, which TTree::add_node_after waits for under
// kTreeShape. Whoever holds that latch releases it without taking another.
#pragma once

#include <cstdint>

namespace mmrel {

// The order of the values is the order of the locks, outermost first.
enum class LockRank : uint8_t {
  // Gates (pg/gate.h).
  // An index's merge gate, or the index loader's gate. The holder calls the index's functions,
  // which may run any statement, so these gates nest. They are the only ones whose holder may wait
  // for a heavyweight lock; pg/gate.h has the rule and its one exception.
  kIndexGate,
  kSortGate,
  kLoadGate,

  // Lightweight locks (pg/lightweight_lock.h). The server's lock on a log page in use ranks with
  // kLogTail, and that on a free page after kFileSpace. The clean-up of a failed append may drop an
  // index, and so take kSweep, before the abort.
  kLogTail,  // one for each of several tables, by ascending address
  kFileSpace,
  kSweep,
  kLoadRequests,

  // Latches (memory/latch.h). Their holder raises no error.
  kRegistry,
  kIndexList,
  kLinkList,
  kSpellings,
  kHashResize,
  kHashBucket,  // several, by ascending bucket number
  kTreeNode,    // several, from left to right
  kTreeShape,
  kTreeBodies,
  kGuideDraft,
  kTreeGuide,
  kRelationLock,
  kReadSet,
  kPartition,     // several, by ascending address
  kKeyPartition,  // a partition of a key set
  kSegment,
  kQuotas,
  kAccount,
  kSlabList,
  kFrameMap,
};

// Tells whether this thread still holds a lock that the host may release without a call to
// note_released. It must not read the lock, which may have been freed.
using StillHeld = bool (*)(const void* lock);

namespace lock_order {

#ifdef NDEBUG

inline void check_wait(LockRank /*rank*/, const void* /*lock*/) {}
inline void note_acquired(LockRank /*rank*/, const void* /*lock*/, StillHeld /*test*/ = nullptr) {}
inline void note_released(const void* /*lock*/) {}

#else

// Aborts if this thread holds a lock that forbids waiting for this one.
void check_wait(LockRank rank, const void* lock);
void note_acquired(LockRank rank, const void* lock, StillHeld test = nullptr);
void note_released(const void* lock);

// The rest is for assertions.
bool holds(const void* lock);
bool holds_any_from(LockRank first);

inline bool holds_latch() { return holds_any_from(LockRank::kRegistry); }

// True if the thread may wait for one of the server's heavyweight locks, or read the catalog.
inline bool may_take_heavyweight_lock() { return !holds_any_from(LockRank::kSortGate); }

#endif

}  // namespace lock_order
}  // namespace mmrel
