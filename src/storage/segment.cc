#include "mmrel/storage/segment.h"

#include <cassert>
#include <memory>

#include "mmrel/storage/key_set.h"
#include "mmrel/storage/row.h"

namespace mmrel {

Segment::~Segment() {
  while (KeySet* set = key_sets_) {
    key_sets_ = set->next;
    account_.destroy(set);
  }
  for_each_partition([](Partition& partition) { partition.close(PartitionGuard(partition)); });
  stop_listing_condemned();
  while (age_replaced_values()) {
  }
  for (Partition* chunk : first_chunks_) {
    if (chunk != nullptr) account_.release(chunk);
  }
  Directory* directory = directory_;
  for (size_t page = 1; directory != nullptr && page < directory->capacity; page++) {
    if (directory->pages()[page] != nullptr) account_.release(directory->pages()[page]);
  }
  while (directory != nullptr) account_.release(std::exchange(directory, directory->outgrown));
  while (layouts_ != nullptr) {
    const Layout* next = layouts_->next();
    account_.release(const_cast<Layout*>(layouts_));
    layouts_ = next;
  }
}

const Layout* Segment::intern_layout(std::span<const Width> widths) {
  const std::lock_guard guard(latch_);
  for (const Layout* layout = layouts_; layout != nullptr; layout = layout->next()) {
    if (layout->describes(widths)) return layout;
  }
  const Layout* layout = Layout::create(account_, widths, layouts_);
  if (layout != nullptr) layouts_ = layout;
  return layout;
}

KeySet* Segment::declare_key_set(const KeyShape& shape) {
  if (KeySet* listed = find_key_set(shape.id)) return listed;
  auto* set = account_.create<KeySet>(Urgency::kEssential, *this, shape);
  if (set != nullptr && !set->usable()) account_.destroy(std::exchange(set, nullptr));
  if (set == nullptr) return nullptr;

  KeySet* listed = nullptr;
  {
    const std::lock_guard guard(latch_);
    listed = find_key_set(shape.id);
    set->next = first_key_set();
    if (listed == nullptr) key_sets_.store(set, std::memory_order_release);
  }
  if (listed == nullptr) return set;
  account_.destroy(set);
  return listed;
}

KeySet* Segment::find_key_set(KeySetId id) const {
  KeySet* set = first_key_set();
  while (set != nullptr && set->shape().id != id) set = set->next;
  return set;
}

// Only the head of the list can be removed. Any other partition stays listed until it is the head
// and has no room for a row again.
void Segment::note_no_room(const PartitionGuard& guard) {
  assert(&guard.partition().segment() == this);
  Partition& partition = guard.partition();
  const std::lock_guard lists(latch_);
  if (first_with_room() != &partition) return;
  with_room_.store(partition.next_with_room_, std::memory_order_release);
  partition.listed_with_room_ = false;
}

void Segment::note_room(const PartitionGuard& guard) {
  assert(&guard.partition().segment() == this);
  Partition& partition = guard.partition();
  if (partition.frame_ == nullptr || partition.sealed()) return;
  const bool is_draining = should_drain(partition);
  if (is_draining) note_no_room(guard);
  if (partition.used_count_ == 0 && partition.slot_count_ > 0 && first_with_room() != &partition) {
    partition.close(guard);
    return_vacant(partition);
    return;
  }

  const std::lock_guard lists(latch_);
  if (partition.listed_with_room_ || is_draining) return;
  partition.listed_with_room_ = true;
  partition.next_with_room_ = first_with_room();
  with_room_.store(&partition, std::memory_order_release);
}

// After a backlog has gone, a queue would otherwise refill its last partitions for ever, and they
// would keep the table's file long. A partition without slots is about to get its first row.
bool Segment::should_drain(const Partition& partition) const {
  constexpr size_t kSparseShare = 8;
  const size_t occupied = partition_count() - racy_load(vacant_count_);
  return partition.slot_count_ > 0 && index_of(partition.id()) >= kSparseShare * (occupied + 1);
}

Partition* Segment::take_vacant() {
  const std::lock_guard guard(latch_);
  if (vacant_count_ == 0) return append_partition(Urgency::kWithinLimit);
  size_t id = vacant_count_ == partition_count() - occupied_end() ? occupied_end() : vacant_from_;
  while (!partition(static_cast<PartitionId>(id)).is_vacant_) id++;
  Partition& taken = partition(static_cast<PartitionId>(id));
  taken.is_vacant_ = false;
  racy_store(vacant_count_, vacant_count_ - 1);
  vacant_from_ = id + 1;
  occupied_end_ = std::max(occupied_end(), id + 1);
  return &taken;
}

void Segment::return_vacant(Partition& partition) {
  assert(&partition.segment() == this && partition.frame() == nullptr);
  const std::lock_guard guard(latch_);
  assert(!partition.is_vacant_);
  partition.is_vacant_ = true;
  const size_t id = index_of(partition.id());
  vacant_from_ = vacant_count_ == 0 ? id : std::min(vacant_from_, id);
  racy_store(vacant_count_, vacant_count_ + 1);
  size_t end = occupied_end();
  while (end > 0 && this->partition(static_cast<PartitionId>(end - 1)).is_vacant_) end--;
  occupied_end_ = end;
}

void Segment::close_empty_end() {
  while (const size_t end = occupied_end()) {
    Partition& last = partition(static_cast<PartitionId>(end - 1));
    const PartitionGuard guard(last);
    if (last.frame_ == nullptr || last.used_count_ > 0 || last.sealed() || last.absent()) return;
    last.close(guard);
    return_vacant(last);
  }
}

Partition* Segment::extend_to(PartitionId id, Urgency urgency) {
  assert(index_of(id) < kMaxPartitions);
  const std::lock_guard guard(latch_);
  while (partition_count() <= index_of(id)) {
    if (append_partition(urgency) == nullptr) return nullptr;
  }
  return &partition(id);
}

void Segment::seal(const PartitionGuard& guard) {
  assert(&guard.partition().segment() == this);
  Partition& partition = guard.partition();
  if (!partition.sealed()) sealed_count_++;
  racy_store(partition.free_slots_, SlotState::kDead);
  if (partition.slot_count_ > 0) {
    add_dead_bytes(kFrameSize - kFrameSize * partition.used_count_ / partition.slot_count_);
  }
}

void Segment::unseal(const PartitionGuard& guard) {
  assert(guard.partition().sealed() && has_sealed());
  Partition& partition = guard.partition();
  racy_store(partition.free_slots_, SlotState::kFree);
  sealed_count_--;
  if (partition.frame_ == nullptr) return_vacant(partition);
  note_room(guard);
}

void Segment::unseal_all() {
  for (size_t id = partition_count(); id-- > 0 && has_sealed();) {
    Partition& current = partition(static_cast<PartitionId>(id));
    if (!current.sealed()) continue;
    const PartitionGuard guard(current);
    if (current.sealed()) unseal(guard);
  }
}

Partition* Segment::append_partition(Urgency urgency) {
  assert(latch_.is_held());
  const size_t count = partition_count();
  if (count == kMaxPartitions) return nullptr;
  const auto id = static_cast<PartitionId>(count);
  const size_t number = count + 1;
  Partition* place = nullptr;
  if (number < kPartitionsPerPage) {
    const ChunkPlace first(id);
    Partition*& chunk = first_chunks_[first.chunk];
    if (chunk == nullptr)
      chunk = static_cast<Partition*>(account_.allocate(number * sizeof(Partition), urgency));
    if (chunk != nullptr) place = chunk + first.index;
  } else if (add_page(number / kPartitionsPerPage, urgency)) {
    place = directory_.load()->pages()[number / kPartitionsPerPage] + number % kPartitionsPerPage;
  }
  if (place == nullptr) return nullptr;
  auto* added = new (place) Partition(*this, id, partition_rank_);
  count_.store(count + 1, std::memory_order_release);
  occupied_end_ = count + 1;
  return added;
}

// Makes sure that the page of control blocks exists. False when memory is full.
bool Segment::add_page(size_t number, Urgency urgency) {
  Directory* directory = directory_;
  const size_t known = directory != nullptr ? directory->capacity : 0;
  if (number >= known) {
    const size_t size = std::bit_ceil(sizeof(Directory) + (number + 1) * sizeof(void*));
    void* block = account_.allocate(size, urgency);
    if (block == nullptr) return false;
    auto* larger = new (block) Directory{directory, (size - sizeof(Directory)) / sizeof(void*)};
    std::fill_n(larger->pages(), larger->capacity, nullptr);
    if (directory != nullptr) std::copy_n(directory->pages(), known, larger->pages());
    directory_.store(directory = larger, std::memory_order_release);
  }
  Partition*& page = directory->pages()[number];
  if (page == nullptr) page = static_cast<Partition*>(account_.allocate(kFrameSize, urgency));
  return page != nullptr;
}

void Segment::queue_for_pruning(Partition& partition, Xid xid) {
  assert(&partition.segment() == this && partition.latch().is_held());
  partition.awaits_pruning_ = true;
  const std::lock_guard guard(latch_);
  racy_store(partition.prune_after_, xid);
  partition.next_to_prune_ = nullptr;
  racy_store(first_to_prune_ == nullptr ? first_to_prune_ : last_to_prune_->next_to_prune_,
             &partition);
  last_to_prune_ = &partition;
}

void Segment::finish_pruning(const PartitionGuard& guard, std::optional<Xid> oldest_left) {
  assert(&guard.partition().segment() == this);
  assert(guard.partition().awaits_pruning_);
  if (oldest_left) {
    queue_for_pruning(guard.partition(), *oldest_left);
  } else {
    guard.partition().awaits_pruning_ = false;
  }
}

size_t Segment::advance_slots(SlotState from, SlotState to) {
  size_t advanced = 0;
  for_each_partition([&](Partition& partition) { advanced += advance_slots(partition, from, to); });
  return advanced;
}

size_t Segment::advance_slots(Partition& partition, SlotState from, SlotState to) {
  assert(&partition.segment() == this);
  assert(is_dead(from) && from != to && to != SlotState::kLive);
  if (partition.dead_count() == 0 && !partition.sealed()) return 0;

  const PartitionGuard guard(partition);
  size_t advanced = 0;
  for (size_t slot = 0; slot < partition.slot_count_ && partition.dead_count_ > 0; slot++) {
    Row row(guard, static_cast<SlotId>(slot));
    if (row.header().state != from) continue;
    advanced++;
    if (to == SlotState::kFree) {
      row.release();
    } else {
      row.header().state = to;
    }
    if (to == SlotState::kCondemned && index_of(partition.id()) < condemned_.size())
      condemned_[index_of(partition.id())].set(slot);
  }
  if (to == SlotState::kFree && advanced > 0) note_room(guard);
  if (partition.free_slots_ != from) return advanced;
  if (to == SlotState::kFree) {
    unseal(guard);
  } else {
    racy_store(partition.free_slots_, to);
  }
  return advanced + 1;
}

void Segment::start_listing_condemned() {
  stop_listing_condemned();
  if (swapped_count() == 0) return;
  const size_t count = partition_count();
  void* block = account_.allocate(count * sizeof(SlotSet), Urgency::kWithinLimit);
  if (block == nullptr) return;
  condemned_ = {static_cast<SlotSet*>(block), count};
  std::uninitialized_value_construct(condemned_.begin(), condemned_.end());
}

void Segment::stop_listing_condemned() {
  if (!condemned_.empty()) account_.release(std::exchange(condemned_, {}).data());
}

void Segment::release_condemned() const {
  for_each_partition([](Partition& partition) {
    if (partition.dead_count() == 0) return;
    const PartitionGuard guard(partition);
    for (size_t slot = 0; slot < partition.slot_count_; slot++) {
      Row row(guard, static_cast<SlotId>(slot));
      if (row.header().state == SlotState::kCondemned) row.release();
    }
    if (partition.used_count_ == 0) partition.close(guard);
  });
}

Segment::Usage Segment::usage() const {
  Usage usage;
  usage.outside_bytes = large_bytes();
  for_each_partition([&](const Partition& partition) {
    const size_t current = partition.current_count();
    usage.live_rows += current;
    usage.dead_rows += std::max(partition.used_count(), current) - current;
    const size_t size = partition.frame_size();
    usage.partition_bytes += sizeof(Partition) + size;
    usage.outside_bytes += partition.spilled_bytes();
    usage.note_bytes += partition.note_bytes();
    if (partition.frame() == nullptr) return;
    const size_t heap = partition.heap_bytes();
    const Layout* layout = partition.layout();
    const size_t slots = layout != nullptr ? partition.used_count() * layout->slot_size() : 0;
    usage.heap_bytes += heap;
    usage.free_bytes += size - std::min(slots + heap, size);
  });
  return usage;
}

// A row counts with its share of the whole account, which has the indexes too. Large values count
// apart, since a few rows may own them all. Any note or dead row may be the last owner of one.
size_t Segment::garbage_bytes() const {
  size_t rows = 0;
  size_t gone_rows = 0;
  size_t large_values = 0;
  size_t gone_large_values = 0;
  size_t note_bytes = 0;
  for_each_partition([&](const Partition& partition) {
    const size_t current = partition.current_count();
    const size_t used = std::max(partition.used_count(), current);
    const size_t large = racy_load(partition.large_count_);
    rows += used;
    gone_rows += used - current;
    large_values += large;
    gone_large_values +=
        std::min(large, partition.dead_count() + partition.note_bytes() / sizeof(UndoNote));
    note_bytes += partition.note_bytes();
  });
  const size_t large = large_bytes();
  const size_t rest = std::max(account_.bytes() + account_.swapped_bytes(), large) - large;
  return note_bytes + rest / std::max<size_t>(rows, 1) * gone_rows +
         large / std::max<size_t>(large_values, 1) * gone_large_values;
}

}  // namespace mmrel
