#include "mmrel/storage/relation_lock.h"

#include <cassert>
#include <memory>

#include "mmrel/storage/row.h"

namespace mmrel {
namespace {

constexpr size_t kCellsPerCall = 32;

}  // namespace

// The cell with this key, or the empty one where it belongs.
ReadSet::Cell& ReadSet::cell_for(uint64_t group, Xid xid, LockMode mode) const {
  assert(std::has_single_bit(cells_.size()) && used_cells_ < cells_.size());
  constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
  for (size_t at = (group + (uint64_t{xid} << 20)) * kGoldenRatio >> 32;; at++) {
    Cell& cell = cells_[at & (cells_.size() - 1)];
    if (cell.rows == 0 || (cell.group == group && cell.xid == xid && cell.mode == mode))
      return cell;
  }
}

bool ReadSet::add(Arena& arena, RowId row, Xid xid, LockMode mode) {
  assert(latch_.is_held() && accepts_rows_);
  const uint64_t group = row.number() / kRowsPerGroup;
  Cell* cell = &cell_for(group, xid, mode);
  if (cell->rows == 0 && 4 * (used_cells_ + 1) > 3 * cells_.size()) {
    const size_t count = 4 * cells_.size();
    auto* cells = static_cast<Cell*>(arena.allocate(count * sizeof(Cell), Urgency::kWithinLimit));
    if (cells == nullptr) return false;
    std::uninitialized_value_construct_n(cells, count);
    const std::span<Cell> outgrown = std::exchange(cells_, {cells, count});
    for (const Cell& kept : outgrown) {
      if (kept.rows != 0) cell_for(kept.group, kept.xid, kept.mode) = kept;
    }
    if (outgrown.data() != inline_cells_) arena.release(outgrown.data());
    cell = &cell_for(group, xid, mode);
  }
  used_cells_ += cell->rows == 0 ? 1 : 0;
  *cell = {group, cell->rows | uint64_t{1} << row.number() % kRowsPerGroup, xid, mode};
  return true;
}

void ReadSet::clear(Arena& arena) {
  assert(latch_.is_held() && !accepts_rows_);
  if (cells_.data() != inline_cells_) arena.release(cells_.data());
  cells_ = inline_cells_;
  std::ranges::fill(cells_, Cell{});
  used_cells_ = converted_cells_ = 0;
}

void RelationLock::acquire(ReadSet& reads, AcquireReason occasion) {
  const std::lock_guard guard(latch_);
  if (reads.is_listed_) return;
  reads.previous_ = nullptr;
  reads.next_ = std::exchange(first_, &reads);
  if (reads.next_ != nullptr) reads.next_->previous_ = &reads;
  holders_++;
  if (reads.strongest_ == LockMode::kShare) sharers_++;
  reads.is_listed_ = true;
  reads.accepts_rows_ = true;
  (occasion == AcquireReason::kFirstRow ? counts_.relation_locks : counts_.escalations)++;
}

void RelationLock::strengthen(ReadSet& reads) {
  const std::lock_guard guard(latch_);
  assert(reads.strongest_ == LockMode::kKeyShare);
  reads.strongest_ = LockMode::kShare;
  if (reads.is_listed_) sharers_++;
}

void RelationLock::release(ReadSet& reads) {
  const std::lock_guard guard(latch_);
  if (reads.is_listed_) unlist(reads);
}

// is_listed_ is cleared before the counts fall. may_conflict_with reads a count and then its own
// is_listed_, and would otherwise mistake another holder for itself when the count is one.
void RelationLock::unlist(ReadSet& reads) {
  assert(latch_.is_held());
  assert(reads.is_listed_ && holders_ > 0);
  (reads.previous_ != nullptr ? reads.previous_->next_ : first_) = reads.next_;
  if (reads.next_ != nullptr) reads.next_->previous_ = reads.previous_;
  reads.is_listed_ = false;
  holders_--;
  if (reads.strongest_ == LockMode::kShare) sharers_--;
  const std::lock_guard guard(reads.latch_);
  reads.accepts_rows_ = false;
  reads.clear(rows_.arena());
}

RelationLock::Progress RelationLock::de_escalate_against(LockMode mode, const ReadSet* own) {
  const std::lock_guard guard(latch_);
  for (ReadSet* reads = first_; reads != nullptr; reads = reads->next_) {
    if (reads == own || !conflicts(reads->strongest_, mode)) continue;
    return convert_some(*reads) == Progress::kNoMemory ? Progress::kNoMemory : Progress::kMore;
  }
  return Progress::kDone;
}

RelationLock::Progress RelationLock::de_escalate(ReadSet& reads) {
  const std::lock_guard guard(latch_);
  return reads.is_listed_ ? convert_some(reads) : Progress::kDone;
}

RelationLock::Progress RelationLock::convert_some(ReadSet& reads) {
  assert(latch_.is_held());
  assert(reads.is_listed_);
  {
    const std::lock_guard guard(reads.latch_);
    reads.accepts_rows_ = false;
  }
  size_t& next = reads.converted_cells_;
  for (const size_t end = std::min(next + kCellsPerCall, reads.cells_.size()); next < end; next++) {
    if (reads.cells_[next].rows != 0 && !convert(reads.cells_[next])) return Progress::kNoMemory;
  }
  if (next < reads.cells_.size()) return Progress::kMore;
  counts_.de_escalations++;
  unlist(reads);
  return Progress::kDone;
}

// A listed row can be gone only if the subtransaction that locked it has aborted. An aborted lock
// is ignored, so it does no harm if it lands on a newer row in the same slot.
bool RelationLock::convert(const ReadSet::Cell& cell) {
  assert(latch_.is_held());
  const RowId first = RowId::from_number(cell.group * ReadSet::kRowsPerGroup);
  const PartitionGuard guard(rows_.partition(first.partition));
  for (uint64_t rest = cell.rows; rest != 0; rest &= rest - 1) {
    const size_t slot = index_of(first.slot) + static_cast<size_t>(std::countr_zero(rest));
    if (slot >= guard.partition().slot_count()) break;
    Row row(guard, static_cast<SlotId>(slot));
    if (row.live() && row.add_lock(cell.xid, cell.mode) == nullptr) return false;
    counts_.rows_de_escalated++;
  }
  return true;
}

RelationLock::Counts RelationLock::counts() {
  const std::lock_guard guard(latch_);
  Counts counts = counts_;
  counts.holders = holders_;
  return counts;
}

}  // namespace mmrel
