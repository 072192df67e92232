// The block of a value that is too long for a partition's string heap: this header, then the bytes.
//
// The bytes never change. The block has *owners*, which are fields of one segment: a row that moves
// shares it with the row that it leaves. It also has *pins*, by readers that keep its address. It
// leaves the segment's account with its last owner, and is freed once it has no pin either. So a
// pinned value outlives its row, and even its table.
//
// Thread-safe. Whoever adds an owner or a pin must know that the block has one already.
#pragma once

#include <atomic>
#include <cassert>

#include "mmrel/memory/account.h"
#include "mmrel/storage/string_ref.h"

namespace mmrel {

class LargeValue {
 public:
  // For the start of a block that has the bytes. It has one owner.
  explicit LargeValue(uint32_t size) : size_(size) {}

  static LargeValue& of(StringRef string) {
    assert(string.place() == StringRef::Place::kLarge);
    return *reinterpret_cast<LargeValue*>(string.block());
  }
  // `bytes` is the start of a large value's bytes.
  static LargeValue& around(const void* bytes) {
    return *(static_cast<LargeValue*>(const_cast<void*>(bytes)) - 1);
  }

  size_t size() const { return size_; }
  size_t block_size() const { return Arena::block_size(sizeof(LargeValue) + size_); }
  size_t owner_count() const { return owners_.load(std::memory_order_relaxed); }

  void add_owner() {
    assert(owner_count() > 0);
    owners_++;
  }
  // True if that was the last owner.
  bool drop_owner(Account& account);

  void pin() {
    assert(pins_ > 0);
    pins_++;
  }
  void unpin(Arena& arena);

  // Room for the host's own kind of pointer to the bytes.
  std::span<std::byte> host_pointer() { return host_pointer_; }

 private:
  uint32_t size_;  // StringRef expects it first
  std::atomic<uint32_t> owners_{1};
  std::atomic<uint32_t> pins_{1};  // the owners together have one
  std::byte host_pointer_[12] = {};
};

static_assert(sizeof(LargeValue) == StringRef::kLargeHeaderSize);

}  // namespace mmrel
