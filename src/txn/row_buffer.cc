#include "mmrel/txn/row_buffer.h"

namespace mmrel {

void RowBuffer::release() {
  while (blocks_ != nullptr) pfree(std::exchange(blocks_, *static_cast<void**>(blocks_)));
  copy_ = {};
}

bool RowBuffer::copy(Partition& partition, SlotId slot, VersionTag tag, Hold hold) {
  const CopyOutcome seen = copy_newest_slot(partition, slot);
  if (seen == CopyOutcome::kNoRow) return false;
  if (seen == CopyOutcome::kCopied && header().tag() == tag) return accept(hold);
  set_hold(hold);
  return copy_latched(tag);
}

// Allocates the buffer now. A scan may have to step over many rows before it copies one under the
// latch.
CopyOutcome RowBuffer::copy_first_slot() {
  const Layout* layout = partition_->layout();
  copy_.size = layout != nullptr ? layout->slot_size() : 0;
  grow();
  return copy_newest(*partition_, slot_, copy_);
}

bool RowBuffer::copy_latched(VersionTag tag) {
  assert(partition_ != nullptr);
  for (;; grow()) {
    const PartitionGuard guard(*partition_);
    if (index_of(slot_) >= partition_->slot_count()) return false;
    const Row row(guard, slot_);
    if (!row.has_version(tag)) return false;
    copy_version(row, row.undo_of(tag), copy_);
    if (copy_.fits()) return true;
  }
}

void RowBuffer::grow() {
  constexpr size_t kMinBlock = 256;
  const size_t size =
      std::max({kMinBlock, sizeof(void*) + copy_.size, 2 * (sizeof(void*) + copy_.buffer.size())});
  auto* block = array_in<std::byte>(context_, size);
  store_unaligned(block, std::exchange(blocks_, block));
  copy_.buffer = std::span(block, size).subspan(sizeof(void*));
}

}  // namespace mmrel
