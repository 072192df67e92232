// The links of one foreign key: for each child row, the parent row that was last found for it.
//
// A link is a hint. Nothing keeps it up to date, and whoever follows it checks the row that it
// leads to. So links need no latch and no log. Thread-safe, except for the destructor.
#pragma once

#include <atomic>

#include "mmrel/kernel/batch.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

class Links {
 public:
  explicit Links(const Segment& children) : children_(children) {}
  ~Links();
  Links(const Links&) = delete;
  Links& operator=(const Links&) = delete;

  // Stores for each child an untagged pointer to its linked parent, or kNullRow if it has no link.
  void follow(std::span<const Handle> children, Handle* parents) const;

  // The caller's snapshot must keep the child alive. Does nothing if memory is scarce.
  void set(RowId child, RowId parent);

  // Calls visit(child, parent) for each link, and sets the link to the row returned, or clears it.
  template <typename Visit>
  void redirect(Visit visit) {
    for (size_t number = 0; number < children_.partition_count(); number++) {
      const auto id = static_cast<PartitionId>(number);
      Cell* page = find_page(id);
      for (size_t slot = 0; page != nullptr && slot < page[0]; slot++) {
        const uint32_t link = page[1 + slot].load(std::memory_order_relaxed);
        if (link == 0) continue;
        const std::optional<RowId> parent =
            visit(RowId{id, static_cast<SlotId>(slot)}, RowId::from_number(link - 1));
        page[1 + slot].store(parent ? static_cast<uint32_t>(parent->number() + 1) : 0,
                             std::memory_order_relaxed);
      }
    }
  }

  size_t bytes() const { return bytes_.load(std::memory_order_relaxed); }

 private:
  // A partition's links are an array: its length, and then for each slot the parent's number plus
  // one, or zero.
  using Cell = std::atomic<uint32_t>;
  using Page = std::atomic<Cell*>;

  Cell* find_page(PartitionId id) const;
  template <typename T, typename Prepare>
  T* install(std::atomic<T*>& place, size_t count, Prepare prepare);

  const Segment& children_;
  // A page for each partition, by ChunkPlace.
  std::atomic<Page*> chunks_[ChunkPlace::kChunks] = {};
  std::atomic<size_t> bytes_{0};
};

}  // namespace mmrel
