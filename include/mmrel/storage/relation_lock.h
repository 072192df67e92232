// The upper level of Lehman's two-level locking, for the shared lock modes.
//
// A transaction takes one lock on the relation, and lists the rows that it locks in a read set of
// its own, without writing to the rows. A writer with a conflicting mode does not search read sets.
// It first de-escalates the lock, which turns the read set into row locks.
//
// A writer checks for relation locks under its row's partition latch. A holder checks its row after
// it has taken the relation lock, and adds the row to its read set before it releases the read
// set's latch. So at least one of the two notices the other. Thread-safe.
#pragma once

#include <cassert>
#include <mutex>

#include "mmrel/storage/segment.h"

namespace mmrel {

// The rows that one transaction has locked under a relation lock, as a hash table. It lives in the
// arena, and only its RelationLock changes it.
class ReadSet {
 public:
  ReadSet() = default;
  ReadSet(const ReadSet&) = delete;
  ReadSet& operator=(const ReadSet&) = delete;

  bool is_listed() const { return is_listed_; }

 private:
  friend class RelationLock;

  // A group of adjacent rows, with a bit for each that one subtransaction has locked in one mode. A
  // cell with no bit set is empty.
  struct Cell {
    uint64_t group;
    uint64_t rows;
    Xid xid;
    LockMode mode;
  };

  static constexpr size_t kRowsPerGroup = 64;
  static constexpr size_t kInlineCells = 4;

  Cell& cell_for(uint64_t group, Xid xid, LockMode mode) const;
  bool add(Arena& arena, RowId row, Xid xid, LockMode mode);
  void clear(Arena& arena);

  // These change under the relation lock's latch.
  std::atomic<bool> is_listed_{false};
  LockMode strongest_ = LockMode::kKeyShare;
  ReadSet* next_ = nullptr;
  ReadSet* previous_ = nullptr;
  size_t converted_cells_ = 0;

  RankedLatch<LockRank::kReadSet> latch_;
  // False once a de-escalation has begun.
  bool accepts_rows_ = false;
  size_t used_cells_ = 0;
  Cell inline_cells_[kInlineCells] = {};
  std::span<Cell> cells_ = inline_cells_;
};

class RelationLock {
 public:
  struct Counts {
    uint64_t holders;
    uint64_t relation_locks;
    uint64_t escalations;
    uint64_t de_escalations;
    uint64_t rows_de_escalated;
  };

  enum class AcquireReason : uint8_t { kFirstRow, kEscalation };
  enum class Progress : uint8_t { kDone, kMore, kNoMemory };

  explicit RelationLock(const Segment& rows) : rows_(rows) {}
  RelationLock(const RelationLock&) = delete;
  RelationLock& operator=(const RelationLock&) = delete;

  // Takes the relation lock for the read set's owner. Does nothing if the owner has it already,
  // even if it is being de-escalated.
  void acquire(ReadSet& reads, AcquireReason occasion);
  // Adds the row to the read set, if the relation lock is held and is_free() finds no conflict on
  // the row. is_free() may take the partition's latch. On false the caller needs a row lock.
  template <typename IsFree>
  bool lock(ReadSet& reads, RowId row, Xid xid, LockMode mode, IsFree is_free) {
    assert(is_shared(mode));
    if (mode == LockMode::kShare && reads.strongest_ != LockMode::kShare) strengthen(reads);
    const std::lock_guard guard(reads.latch_);
    return reads.accepts_rows_ && is_free() && reads.add(rows_.arena(), row, xid, mode);
  }
  // Gives up the lock and all its rows. The read set can then be destroyed.
  void release(ReadSet& reads);

  // Whether a read set other than `own` may hold a row in a mode that conflicts with `mode`.
  bool may_conflict_with(LockMode mode, const ReadSet* own) const {
    if (is_shared(mode)) return false;
    const bool any_mode = mode == LockMode::kExclusive;
    const uint32_t count = (any_mode ? holders_ : sharers_).load();
    if (count != 1 || own == nullptr) return count > 0;
    return !own->is_listed_ || !(any_mode || own->strongest_ == LockMode::kShare);
  }

  // Each call does a bounded part of the de-escalation, of other transactions' read sets that
  // conflict with `mode` or of the caller's own. Call again while the result is kMore.
  Progress de_escalate_against(LockMode mode, const ReadSet* own);
  Progress de_escalate(ReadSet& reads);

  Counts counts();

 private:
  void strengthen(ReadSet& reads);
  Progress convert_some(ReadSet& reads);
  bool convert(const ReadSet::Cell& cell);
  void unlist(ReadSet& reads);

  const Segment& rows_;
  std::atomic<uint32_t> holders_{0};
  std::atomic<uint32_t> sharers_{0};  // the holders with rows in LockMode::kShare

  RankedLatch<LockRank::kRelationLock> latch_;
  ReadSet* first_ = nullptr;
  Counts counts_ = {};
};

}  // namespace mmrel
