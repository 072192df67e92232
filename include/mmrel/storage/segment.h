// A segment: the partitions of one table, and the lists that say which of them need attention.
//
// Thread-safe, except for the destructor. Control blocks and layouts stay where they are for the
// life of the segment, so they can be looked up without a latch.
#pragma once

#include <atomic>
#include <bit>
#include <cassert>
#include <mutex>
#include <optional>
#include <span>

#include "mmrel/storage/partition.h"

namespace mmrel {

// A partition's place in a chunked array, whose chunk n has 2^n elements. Such an array grows
// without moving its elements, costs little while it is small, and has few chunks when it is large.
struct ChunkPlace {
  static constexpr size_t kChunks = std::bit_width(kMaxPartitions);

  explicit ChunkPlace(PartitionId id)
      : chunk(std::bit_width((index_of(id) + 1) | 1) - 1),
        index(index_of(id) + 1 - (size_t{1} << chunk)) {}

  size_t chunk;
  size_t index;
};

struct KeyShape;
enum class KeySetId : uint64_t;

class Segment {
 public:
  explicit Segment(Account& account, LockRank partition_rank = LockRank::kPartition)
      : account_(account), arena_(account.arena()), partition_rank_(partition_rank) {}
  ~Segment();
  Segment(const Segment&) = delete;
  Segment& operator=(const Segment&) = delete;

  Account& account() const { return account_; }
  // Read sets are allocated here and not through the account: the table's owner does not
  // control the transactions that keep them, and most last only a moment.
  Arena& arena() const { return arena_; }

  // The segment's layout for these columns. Null when memory is full.
  const Layout* intern_layout(std::span<const Width> widths);

  // One more than the highest partition id. Partitions below it may be without a frame.
  size_t partition_count() const { return count_.load(std::memory_order_acquire); }
  size_t open_count() const { return open_count_.load(std::memory_order_relaxed); }
  // Those of the open partitions whose frames are in the swap file.
  size_t swapped_count() const { return swapped_count_.load(std::memory_order_relaxed); }
  size_t resident_count() const {
    const size_t open = open_count();
    return open - std::min(open, swapped_count());
  }
  size_t frame_bytes() const { return frame_bytes_.load(std::memory_order_relaxed); }

  Partition& partition(PartitionId id) const {
    assert(index_of(id) < partition_count());
    const size_t number = index_of(id) + 1;
    if (number >= kPartitionsPerPage) {
      return directory_.load(std::memory_order_acquire)
          ->pages()[number / kPartitionsPerPage][number % kPartitionsPerPage];
    }
    const ChunkPlace place(id);
    return first_chunks_[place.chunk][place.index];
  }
  Partition* find(PartitionId id) const {
    return index_of(id) < partition_count() ? &partition(id) : nullptr;
  }

  // These start to fetch a row's slot from memory, and the strings that a fetched slot refers to.
  // They take any row at all, and need no latch.
  void prefetch_slot(RowId row) const {
    const Partition* found = find(row.partition);
    const std::byte* slot = found != nullptr ? found->guess_address(row.slot) : nullptr;
    if (slot == nullptr) return;
    const size_t size = found->layout()->slot_size();
    __builtin_prefetch(slot);
    __builtin_prefetch(slot + size / 2);
    __builtin_prefetch(slot + size - 1);
  }
  void prefetch_strings(RowId row) const {
    if (const Partition* found = find(row.partition)) found->prefetch_strings(row.slot);
  }

  template <typename Visit>
  void for_each_partition(Visit visit) const {
    for (size_t id = 0; id < partition_count(); id++)
      visit(partition(static_cast<PartitionId>(id)));
  }

  // Key sets that are stored in the table's file

  // Returns the set with this shape's id, and creates it if there is none. Null when memory is
  // full.
  KeySet* declare_key_set(const KeyShape& shape);
  // Null if there is none.
  KeySet* find_key_set(KeySetId id) const;
  // A set stays in the list for the life of the segment, so this needs no latch.
  KeySet* first_key_set() const { return key_sets_.load(std::memory_order_acquire); }

  // Room for new rows

  // The partition to try first, or null.
  Partition* first_with_room() const { return with_room_.load(std::memory_order_acquire); }
  // Reports that the latched partition had no room for a row.
  void note_no_room(const PartitionGuard& guard);
  // Reports that the latched partition is new or has lost rows. If it has lost its last row, it may
  // be closed and become vacant.
  void note_room(const PartitionGuard& guard);

  // Reserves the lowest vacant partition, until the caller opens it or returns it. Null when memory
  // is full.
  Partition* take_vacant();
  void return_vacant(Partition& partition);
  // One more than the last partition that is not vacant.
  size_t occupied_end() const { return occupied_end_; }
  // Makes the last partitions vacant, as far as they are open and have no row.
  void close_empty_end();
  // Makes the control blocks up to `id` exist, without listing them as vacant. For replay.
  Partition* extend_to(PartitionId id, Urgency urgency);

  // Seals a partition after replay; see Partition::sealed.
  void seal(const PartitionGuard& guard);
  bool has_sealed() const { return sealed_count_.load(std::memory_order_relaxed) > 0; }
  // For a table that has no on-disk index, and so need not wait for a sweep.
  void unseal_all();

  // Pruning

  // Queues a latched partition, to be pruned once the horizon has passed `xid`.
  void queue_for_pruning(Partition& partition, Xid xid);
  // Dequeues the partition that has waited longest, if due(xid) is true of the xid that it waits
  // for. The caller must prune it, and then call finish_pruning.
  template <typename Due>
  Partition* take_for_pruning(Due due) {
    const std::lock_guard guard(latch_);
    Partition* first = first_to_prune_;
    if (first == nullptr || !due(first->prune_after_)) return nullptr;
    racy_store(first_to_prune_, first->next_to_prune_);
    return first;
  }
  // Queues the partition again if it still has changes, of `oldest_left` or later, to prune.
  void finish_pruning(const PartitionGuard& guard, std::optional<Xid> oldest_left);
  // The xid that the first partition in the queue waits for. Takes no latch, so it is only a hint.
  std::optional<Xid> next_to_prune() const {
    const Partition* first = racy_load(first_to_prune_);
    return first != nullptr ? std::optional(racy_load(first->prune_after_)) : std::nullopt;
  }

  // The size of the rows that have died since the last sweep.
  size_t dead_bytes() const { return dead_bytes_.load(std::memory_order_relaxed); }
  void add_dead_bytes(size_t bytes) { dead_bytes_.fetch_add(bytes, std::memory_order_relaxed); }
  void reset_dead_bytes() { dead_bytes_.store(0, std::memory_order_relaxed); }

  // Moves every slot in state `from` to the state `to`, which frees it if that is kFree. Returns
  // their number. All the free slots of a sealed partition count as one.
  size_t advance_slots(SlotState from, SlotState to);
  // Does the same in one partition.
  size_t advance_slots(Partition& partition, SlotState from, SlotState to);

  // Between these two calls the slots that are condemned are listed, if any rows are in the swap
  // file. Erasing their entries then needs no visit to the rows. The caller keeps other sweeps out.
  void start_listing_condemned();
  void stop_listing_condemned();
  // Null unless they are being listed.
  const SlotSet* condemned_in(PartitionId id) const {
    return index_of(id) < condemned_.size() ? &condemned_[index_of(id)] : nullptr;
  }

  // For a standby: frees the condemned slots, and the frames that become empty. It does not list
  // partitions as having room, since the primary chooses the slots.
  void release_condemned() const;

  // Squeezing, in frame_size.cc. Both take in the segment's key sets, and subtract their work from
  // a budget. This one lasts for about a tenth of a second.
  static constexpr size_t kSqueezeBudget = 8192;

  // Squeezes the partitions that are worth it. True if the budget has run out first.
  bool squeeze_some(size_t budget = kSqueezeBudget) const;
  // Takes a look at each partition that is worth squeezing, and squeezes those that nobody has
  // latched since earlier looks. True if any is left. Only one process may call this.
  bool squeeze_quiet(size_t& budget) const;

  // The size of the large values that the rows own.
  size_t large_bytes() const { return large_bytes_.load(std::memory_order_relaxed); }

  size_t usual_large_size() const {
    return large_bytes() / std::max<size_t>(large_count_.load(std::memory_order_relaxed), 1);
  }

  // Eviction, in relocation.cc. Only the Mover's process may call these.

  void offer_to(Mover& mover) const;
  // A large value that has been moved leaves its old block to readers that have its address. This
  // frees the blocks that were left before the last call, whose readers must all be gone. True if
  // others have been left since.
  bool age_replaced_values();
  bool has_replaced_values() const {
    return newly_replaced_ != nullptr || long_replaced_ != nullptr;
  }
  // The memory that such blocks take.
  size_t replaced_bytes() const { return replaced_bytes_; }

  struct Usage {
    size_t live_rows = 0;
    size_t dead_rows = 0;  // or ended, perhaps by a running transaction
    size_t partition_bytes = 0;
    size_t outside_bytes = 0;  // of spilled strings and large values
    size_t note_bytes = 0;
    // Parts of the partitions' bytes.
    size_t heap_bytes = 0;
    size_t free_bytes = 0;

    size_t rows() const { return live_rows + dead_rows; }
  };
  // Visits every control block, without latches.
  Usage usage() const;
  // Estimates what pruning and sweeping would free if every running change committed, and no
  // snapshot were left. It does not count rows whose insertion was rolled back until they are dead.
  // Visits every control block, without latches.
  size_t garbage_bytes() const;

 private:
  friend class Partition;

  struct ReplacedValues;

  // The first control blocks are in chunks, by ChunkPlace. The others are in pages of one frame,
  // for which there is room even when memory is all but full.
  static constexpr size_t kPartitionsPerPage = kFrameSize / sizeof(Partition);
  static_assert(std::has_single_bit(sizeof(Partition)), "so that the arena aligns them");

  // A reader may still be using a directory that has been outgrown, so that stays allocated.
  struct Directory {
    Partition** pages() { return reinterpret_cast<Partition**>(this + 1); }

    Directory* outgrown;
    size_t capacity;
  };

  Partition* append_partition(Urgency urgency);
  bool add_page(size_t number, Urgency urgency);
  void add_large(const LargeValue& value);
  void drop_owner_of(LargeValue& value);
  void keep_replaced(ReplacedValues& values);
  // Whether the partition lies so far beyond the others that it should take no more rows.
  bool should_drain(const Partition& partition) const;
  void unseal(const PartitionGuard& guard);

  Account& account_;
  Arena& arena_;
  std::atomic<size_t> count_{0};
  std::atomic<Directory*> directory_{nullptr};
  Partition* first_chunks_[std::bit_width(kPartitionsPerPage - 1)] = {};

  RankedLatch<LockRank::kSegment> latch_;
  LockRank partition_rank_;
  const Layout* layouts_ = nullptr;
  std::atomic<KeySet*> key_sets_{nullptr};
  std::atomic<Partition*> with_room_{nullptr};
  size_t vacant_count_ = 0;
  size_t vacant_from_ = 0;  // no partition before this one is vacant
  std::atomic<size_t> occupied_end_{0};
  Partition* first_to_prune_ = nullptr;
  Partition* last_to_prune_ = nullptr;
  std::atomic<size_t> open_count_{0};
  std::atomic<size_t> swapped_count_{0};
  std::atomic<size_t> frame_bytes_{0};
  std::atomic<size_t> sealed_count_{0};
  std::atomic<size_t> dead_bytes_{0};
  std::atomic<size_t> large_bytes_{0};
  std::atomic<size_t> large_count_{0};
  std::span<SlotSet> condemned_;
  ReplacedValues* newly_replaced_ = nullptr;
  ReplacedValues* long_replaced_ = nullptr;
  std::atomic<size_t> replaced_bytes_{0};
};

}  // namespace mmrel
