// Containers in memory that belongs to one process.
//
// The host supplies the memory and can take all of it back at once, so a container whose
// destructor is skipped by a longjmp leaks nothing. An allocation either succeeds or does not
// return.
#pragma once

#include <boost/container/small_vector.hpp>
#include <boost/container/vector.hpp>
#include <cstddef>

namespace mmrel {

struct LocalMemory {
  void* (*allocate)(void* context, size_t size);
  void (*release)(void* block);
  void* context;
};

template <typename T>
class LocalAllocator {
 public:
  using value_type = T;

  // Implicit, so that a container can be built straight from its LocalMemory.
  LocalAllocator(LocalMemory memory) : memory_(memory) {}  // NOLINT(google-explicit-constructor)
  template <typename U>
  explicit LocalAllocator(const LocalAllocator<U>& other) : memory_(other.memory()) {}

  T* allocate(size_t count) {
    // NOLINTNEXTLINE(bugprone-sizeof-expression): T may well be a pointer
    return static_cast<T*>(memory_.allocate(memory_.context, count * sizeof(T)));
  }
  void deallocate(T* block, size_t /*count*/) { memory_.release(block); }

  LocalMemory memory() const { return memory_; }
  bool operator==(const LocalAllocator& other) const {
    return memory_.context == other.memory_.context;
  }

 private:
  LocalMemory memory_;
};

template <typename T>
using Vector = boost::container::vector<T, LocalAllocator<T>>;

// A Vector that has room for its first elements in itself.
template <typename T, size_t kInline>
class SmallVector : public boost::container::small_vector<T, kInline, LocalAllocator<T>> {
  using Base = boost::container::small_vector<T, kInline, LocalAllocator<T>>;

 public:
  explicit SmallVector(LocalMemory memory)
      : Base(typename Base::allocator_type(LocalAllocator<T>(memory))) {}
};

}  // namespace mmrel
