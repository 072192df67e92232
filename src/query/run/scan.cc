// The node that reads a whole table, partition by partition.
#include <cassert>

#include "mmrel/query/run/table_node.h"
#include "mmrel/shims/internals/statistics.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "storage/predicate.h"
}

namespace mmrel {
namespace {

// The number of partitions that a process of a parallel scan claims at a time.
constexpr ptrdiff_t kPartitionsPerChunk = 16;

class ScanNode final : public TableNode {
 public:
  ScanNode(CustomScanState& state, int flags)
      : TableNode(state, flags, ReadLocks::kTableIsLocked) {}

  void set_parallel_counter(std::atomic<size_t>& next) override { shared_next_ = &next; }

 private:
  bool produce() override {
    if (is_rechecking()) return produce_rechecked_row();
    if (start_pass_once()) {
      PredicateLockRelation(source_.relation(), state_.ss.ps.state->es_snapshot);
      prune_due(source_.relation(), source_.table());
      // A partition added later holds no row that the snapshot sees.
      count_ = static_cast<ptrdiff_t>(source_.table().rows.partition_count());
      current_ = -1;
      chunk_end_ = 0;
      next_slot_ = kMaxSlots;
      count_reads(source_.relation(), 1, 0, 0);
    }
    const std::optional<size_t> count =
        can_go_backward_ ? list_partition() : list_slots(sizes_.next());
    rows_.start(count.value_or(0));
    count_reads(source_.relation(), 0, rows_.size(), 0);
    return count.has_value();
  }

  bool step(ptrdiff_t direction) {
    assert(direction > 0 || shared_next_ == nullptr);
    current_ = std::clamp<ptrdiff_t>(current_ + direction, -1, count_);
    if (shared_next_ != nullptr && current_ >= chunk_end_) {
      current_ = static_cast<ptrdiff_t>(shared_next_->fetch_add(kPartitionsPerChunk));
      chunk_end_ = current_ + kPartitionsPerChunk;
    }
    return current_ >= 0 && current_ < count_;
  }

  // The next two return nothing at the end.

  std::optional<size_t> list_partition() {
    if (!step(is_going_backward() ? -1 : 1)) return std::nullopt;
    return source_.list(static_cast<PartitionId>(current_), {}, pointers());
  }

  // A few partitions at most, so that a batch's rows are still in the cache when they are read.
  std::optional<size_t> list_slots(size_t most) {
    constexpr int kMostPartitions = 6;
    std::optional<size_t> count;
    for (int partitions = 0; partitions < kMostPartitions && count.value_or(0) < most;
         partitions++) {
      if (next_slot_ == kMaxSlots) {
        if (!step(1)) break;
        next_slot_ = 0;
      }
      const auto id = static_cast<PartitionId>(current_);
      const SlotRange slots = {next_slot_,
                               std::min(next_slot_ + most - count.value_or(0), kMaxSlots)};
      count = count.value_or(0) + source_.list(id, slots, pointers() + count.value_or(0));
      next_slot_ =
          slots.end < source_.table().rows.partition(id).slot_count() ? slots.end : kMaxSlots;
    }
    return count;
  }

  ptrdiff_t count_ = 0;
  ptrdiff_t current_ = -1;
  size_t next_slot_ = kMaxSlots;
  std::atomic<size_t>* shared_next_ = nullptr;
  ptrdiff_t chunk_end_ = 0;
};

}  // namespace

QueryNode* begin_scan(CustomScanState& state, int flags) {
  return make_in<ScanNode>(CurrentMemoryContext, state, flags);
}

}  // namespace mmrel
