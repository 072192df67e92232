// The upper level of Lehman's two-level locking, for the modes that share a row.
//
// A transaction takes one lock on the relation, and notes the rows that it means in a read set of
// its own. The rows stay untouched. That is enough until a writer comes whose mode conflicts: it
// cannot tell which rows are meant, so it first de-escalates the lock, and turns the read set into
// row locks.
//
// A writer asks under its row's partition latch. A holder checks its row after it has the relation
// lock, and notes it before it lets go of its read set's latch. So one of them notices the other.
// Thread-safe.
#pragma once

#include <mutex>

#include "mmrel/storage/segment.h"

namespace mmrel {

// In the arena. Only its RelationLock can change it.
class ReadSet {
 public:
  ReadSet() = default;
  ReadSet(const ReadSet&) = delete;
  ReadSet& operator=(const ReadSet&) = delete;

  bool is_listed() const { return is_listed_; }

 private:
  friend class RelationLock;

  // Adjacent rows that one subtransaction has locked in one mode. It is empty without rows.
  struct Cell {
    uint64_t group;
    uint64_t rows;
    Xid xid;
    LockMode mode;
  };

  static constexpr size_t kRowsOfGroup = 64;
  static constexpr size_t kFirstCells = 4;

  Cell& cell_for(uint64_t group, Xid xid, LockMode mode) const;
  bool add(Arena& arena, RowId row, Xid xid, LockMode mode);
  void clear(Arena& arena);

  // These change under the relation lock's latch.
  std::atomic<bool> is_listed_{false};
  LockMode strongest_ = LockMode::kKeyShare;
  ReadSet* next_ = nullptr;
  ReadSet* previous_ = nullptr;
  size_t converted_cells_ = 0;

  Latch latch_;
  // Not once a de-escalation has begun.
  bool takes_rows_ = false;
  size_t used_cells_ = 0;
  Cell first_cells_[kFirstCells] = {};
  std::span<Cell> cells_ = first_cells_;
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

  enum class Occasion : uint8_t { kFirstRow, kEscalation };
  enum class Progress : uint8_t { kDone, kMore, kNoMemory };

  explicit RelationLock(const Segment& rows) : rows_(rows) {}
  RelationLock(const RelationLock&) = delete;
  RelationLock& operator=(const RelationLock&) = delete;

  // For a holder. Does nothing if it is being de-escalated.
  void acquire(ReadSet& reads, Occasion occasion);
  // Locks the row if the relation lock is held and is_free() says that nothing on the row is in the
  // way. That may take the partition's latch.
  template <typename IsFree>
  bool lock(ReadSet& reads, RowId row, Xid xid, LockMode mode, IsFree is_free) {
    if (mode > reads.strongest_) strengthen(reads);
    const std::lock_guard guard(reads.latch_);
    return reads.takes_rows_ && is_free() && reads.add(rows_.arena(), row, xid, mode);
  }
  // Gives up the lock and all its rows. The read set can then be destroyed.
  void release(ReadSet& reads);

  // Whether others' read sets may have a row in a mode that conflicts with this one.
  bool stands_against(LockMode mode, const ReadSet* own) const {
    if (mode < LockMode::kNoKeyExclusive) return false;
    const bool any_mode = mode == LockMode::kExclusive;
    const uint32_t count = (any_mode ? holders_ : sharers_).load();
    if (count != 1 || own == nullptr) return count > 0;
    return !own->is_listed_ || !(any_mode || own->strongest_ == LockMode::kShare);
  }

  // These do a short stretch of the work: for such read sets, or for one's own.
  Progress de_escalate_against(LockMode mode, const ReadSet* own);
  Progress de_escalate(ReadSet& reads);

  Counts counts();

 private:
  void strengthen(ReadSet& reads);
  // The caller holds the latch.
  Progress convert_some(ReadSet& reads);
  bool convert(const ReadSet::Cell& cell);
  void unlist(ReadSet& reads);

  const Segment& rows_;
  std::atomic<uint32_t> holders_{0};
  std::atomic<uint32_t> sharers_{0};  // the holders with rows in LockMode::kShare

  Latch latch_;
  ReadSet* first_ = nullptr;
  Counts counts_ = {};
};

}  // namespace mmrel
