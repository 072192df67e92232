// A bump allocator in local memory, whose allocations are all freed at once. Belongs to one
// process.
#pragma once

#include <algorithm>
#include <utility>

#include "mmrel/memory/bytes.h"
#include "mmrel/memory/local.h"

namespace mmrel {

class Scratch {
 public:
  // This many bytes after any allocation can be read.
  static constexpr size_t kPadding = 64;

  explicit Scratch(LocalMemory memory) : memory_(memory) {}

  // Aligned to 8 bytes.
  std::byte* take(size_t size) {
    size = align_up(size, 8);
    if (size > static_cast<size_t>(end_ - next_)) grow(size);
    return std::exchange(next_, next_ + size);
  }

  std::byte* copy(const void* bytes, size_t size) {
    std::byte* copied = take(size);
    // GCC would expand a memcpy of bounded size into an instruction that is slow to start.
    if (size > 0) std::memmove(copied, bytes, size);
    return copied;
  }

  // Frees all allocations, but keeps one block for reuse, unless it was made for a large value.
  void clear() {
    if (blocks_ == nullptr) return;
    release_from(blocks_->earlier);
    next_ = reinterpret_cast<std::byte*>(blocks_ + 1);
    bytes_ = static_cast<size_t>(end_ - next_);
    if (bytes_ > kLargestBlock) release();
  }

  void release() {
    release_from(blocks_);
    next_ = end_ = nullptr;
    bytes_ = 0;
  }

  // What has been taken since the last clear, with the ends of blocks that were left unused.
  size_t bytes() const { return bytes_ - static_cast<size_t>(end_ - next_); }

 private:
  struct Block {
    Block* earlier;
  };

  static constexpr size_t kLeastBlock = 2048;
  static constexpr size_t kLargestBlock = size_t{128} * 1024;

  void release_from(Block*& link) const {
    while (link != nullptr) memory_.release(std::exchange(link, link->earlier));
  }

  [[gnu::noinline]] void grow(size_t least) {
    const size_t size = std::max(least, std::clamp(bytes_, kLeastBlock, kLargestBlock));
    auto* block =
        static_cast<Block*>(memory_.allocate(memory_.context, sizeof(Block) + size + kPadding));
    block->earlier = std::exchange(blocks_, block);
    next_ = reinterpret_cast<std::byte*>(block + 1);
    end_ = next_ + size;
    bytes_ += size;
  }

  LocalMemory memory_;
  Block* blocks_ = nullptr;
  std::byte* next_ = nullptr;
  std::byte* end_ = nullptr;
  size_t bytes_ = 0;
};

}  // namespace mmrel
