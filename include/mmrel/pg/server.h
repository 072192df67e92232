// The server's basic headers, and the one rule for C++ inside it.
//
// An error is a longjmp, which runs no destructor, and the extension is built without exceptions.
// So: across a call that may raise an error, no object whose destructor matters may be alive.
// - A latch guard covers only engine code, which reports failure by its result.
// - Local memory comes from a memory context, which the server resets.
// - Shared memory that nothing else refers to yet is covered by on_failure.
#pragma once

// These come first because the server's headers redefine names of the C library.
#include <algorithm>
#include <atomic>
#include <bit>
#include <cassert>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <utility>

#include "mmrel/memory/local.h"
#include "mmrel/memory/lock_order.h"

// PostgreSQL 15 does not export its entry points by itself.
#define PGDLLEXPORT __attribute__((visibility("default")))

extern "C" {
// clang-format off
#include "postgres.h"
// clang-format on
#include "access/transam.h"
#include "access/xact.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "storage/ipc.h"
#include "utils/memutils.h"
#include "utils/rel.h"
}

// Starts the definition of a function that SQL can call.
#define MMREL_FUNCTION(name)                \
  extern "C" {                              \
  PGDLLEXPORT Datum name(PG_FUNCTION_ARGS); \
  PG_FUNCTION_INFO_V1(name);                \
  }                                         \
  Datum name([[maybe_unused]] PG_FUNCTION_ARGS)

namespace mmrel {

inline LocalMemory memory_in(MemoryContext context) {
  return {[](void* from, size_t size) {
            return MemoryContextAllocHuge(static_cast<MemoryContext>(from), size);
          },
          pfree, context};
}

// For large arrays and hash tables that are about to be filled.
LocalMemory bulk_memory_in(MemoryContext context);

// An object that lasts as long as the context. Its destructor never runs.
template <typename T, typename... Args>
T* make_in(MemoryContext context, Args&&... args) {
  return new (MemoryContextAlloc(context, sizeof(T))) T(std::forward<Args>(args)...);
}

// The elements are uninitialized.
template <typename T>
T* array_in(MemoryContext context, size_t count) {
  // NOLINTNEXTLINE(bugprone-sizeof-expression): T may well be a pointer
  return static_cast<T*>(MemoryContextAllocHuge(context, count * sizeof(T)));
}

inline MemoryContext new_context(MemoryContext parent, const char* name) {
  return AllocSetContextCreateInternal(parent, name, ALLOCSET_DEFAULT_SIZES);
}

// A non-owning reference to a lambda, valid for the length of a call. It keeps the lambda's
// variables out of the stack frame that a longjmp returns to, where they could be clobbered.
class Work {
 public:
  template <typename Function>
  Work(const Function& function)  // NOLINT(google-explicit-constructor)
      : function_(&function),
        call_([](const void* erased) { (*static_cast<const Function*>(erased))(); }) {}

  void operator()() const { call_(function_); }

 private:
  const void* function_;
  void (*call_)(const void*);
};

// Runs `work` in a memory context that is deleted afterwards.
void in_new_context(const char* name, Work work);

// Runs `work`, and `clean_up` if the work ends in an error or the process exits during it.
void on_failure(Work work, Work clean_up);

// Unlike std::sort, this can be cancelled, and stays in bounds even if a user's comparison function
// is inconsistent.
template <typename T, typename Compare>
void sort_interruptibly(std::span<T> items, Compare compare) {
  qsort_interruptible(
      items.data(), items.size(), sizeof(T),
      [](const void* a, const void* b, void* function) -> int {
        return (*static_cast<Compare*>(function))(*static_cast<const T*>(a),
                                                  *static_cast<const T*>(b));
      },
      &compare);
}

// The members of a List of pointers, or of a List of OIDs.
template <typename T>
class Members {
 public:
  explicit Members(const List* list) : list_(list) {}

  struct Iterator {
    const List* list;
    int index;

    T operator*() const {
      if constexpr (std::is_pointer_v<T>) {
        return static_cast<T>(list_nth(list, index));
      } else {
        return list_nth_oid(list, index);
      }
    }
    void operator++() { index++; }
    bool operator!=(const Iterator& /*end*/) const { return index < list_length(list); }
  };

  Iterator begin() const { return {list_, 0}; }
  Iterator end() const { return {list_, 0}; }

 private:
  const List* list_;
};

// The server's functions take any node, or list of nodes, as a Node.
template <typename T>
Node* as_node(T* node) {
  return reinterpret_cast<Node*>(node);
}

// Null unless the node is of this kind.
template <typename T>
T* node_if(void* node, NodeTag tag) {
  return node != nullptr && nodeTag(node) == tag ? static_cast<T*>(node) : nullptr;
}

template <typename T>
T* copy_of(const T* node) {
  return static_cast<T*>(copyObjectImpl(node));
}

// An inline TransactionIdPrecedes, for normal transaction ids only.
inline bool precedes(TransactionId a, TransactionId b) { return static_cast<int32>(a - b) < 0; }

}  // namespace mmrel
