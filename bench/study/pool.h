// Memory for the rivals: huge pages, as the arena gives ours, and an allocator that takes no latch.
#pragma once

#include <cstddef>
#include <new>
#include <utility>

namespace study {

// clang-tidy reports sizeof of a pointer type as a mistake.
template <typename T>
inline constexpr size_t kSizeOf = sizeof(T);  // NOLINT(bugprone-sizeof-expression)

// Not thread-safe. The destructor frees all blocks at once.
class Pool {
 public:
  Pool();
  ~Pool();
  Pool(const Pool&) = delete;
  Pool& operator=(const Pool&) = delete;

  // A block whose size is a multiple of a cache line starts on one.
  void* allocate(size_t size) {
    size = rounded(size);
    bytes_ += size;
    if (size > kLargestReused || free_[size / kGrain] == nullptr) return take_fresh(size);
    void*& first = free_[size / kGrain];
    return std::exchange(first, *static_cast<void**>(first));
  }

  void release(void* block, size_t size) {
    size = rounded(size);
    bytes_ -= size;
    if (size > kLargestReused) return;
    *static_cast<void**>(block) = std::exchange(free_[size / kGrain], block);
  }

  template <typename T>
  T* create() {
    return new (allocate(kSizeOf<T>)) T();
  }

  template <typename T>
  void destroy(T* object) {
    object->~T();
    release(object, sizeof(T));
  }

  size_t bytes() const { return bytes_; }

 private:
  static constexpr size_t kGrain = 8;
  static constexpr size_t kLargestReused = 4096;

  static size_t rounded(size_t size) { return (size + kGrain - 1) / kGrain * kGrain; }
  void* take_fresh(size_t size);

  void* mapping_;
  std::byte* next_;
  size_t bytes_ = 0;
  void* free_[kLargestReused / kGrain + 1] = {};
};

template <typename T>
struct PoolAllocator {
  using value_type = T;

  explicit PoolAllocator(Pool& from) : pool(&from) {}
  // Containers convert allocators implicitly.
  template <typename Other>
  PoolAllocator(const PoolAllocator<Other>& other)  // NOLINT(google-explicit-constructor)
      : pool(other.pool) {}

  T* allocate(size_t count) { return static_cast<T*>(pool->allocate(count * kSizeOf<T>)); }
  void deallocate(T* block, size_t count) { pool->release(block, count * kSizeOf<T>); }
  bool operator==(const PoolAllocator&) const = default;

  Pool* pool;
};

}  // namespace study
