#include "pool.h"

#include <sys/mman.h>

#include <algorithm>

#include "mmrel/memory/bytes.h"
#include "mmrel/memory/frame_map.h"

namespace study {
namespace {

constexpr size_t kAddressSpace = size_t{16} << 30;
constexpr size_t kCacheLine = 64;

std::byte* aligned(void* address, size_t alignment) {
  return std::bit_cast<std::byte*>(mmrel::align_up(std::bit_cast<uintptr_t>(address), alignment));
}

}  // namespace

Pool::Pool()
    : mapping_(mmap(nullptr, kAddressSpace, PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)),
      next_(aligned(mapping_, mmrel::kExtentSize)) {
  if (mapping_ == MAP_FAILED) throw std::bad_alloc();
  madvise(mapping_, kAddressSpace, MADV_HUGEPAGE);
}

Pool::~Pool() { munmap(mapping_, kAddressSpace); }

void* Pool::take_fresh(size_t size) {
  std::byte* block = aligned(next_, std::min(size & -size, kCacheLine));
  next_ = block + size;
  if (next_ > static_cast<std::byte*>(mapping_) + kAddressSpace) throw std::bad_alloc();
  return block;
}

}  // namespace study
