// The links of one foreign key: for each child row, the row that was its parent when last asked.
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

  // Stores a pointer without a tag for each child, or kNullRow.
  void follow(std::span<const Handle> children, Handle* parents) const;

  // The child's version must be held. Does nothing if memory is scarce.
  void set(RowId child, RowId parent);

  size_t bytes() const { return bytes_.load(std::memory_order_relaxed); }

 private:
  // A partition's links are an array: its length, and then for each slot the parent's number plus
  // one, or zero.
  using Cell = std::atomic<uint32_t>;
  using Page = std::atomic<Cell*>;

  const Cell* find_page(PartitionId id) const;
  template <typename T, typename Prepare>
  T* install(std::atomic<T*>& place, size_t count, Prepare prepare);

  const Segment& children_;
  // Chunk n has the pages of 2^n partitions.
  std::atomic<Page*> chunks_[std::bit_width(kMaxPartitions)] = {};
  std::atomic<size_t> bytes_{0};
};

}  // namespace mmrel
