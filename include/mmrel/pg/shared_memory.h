// The server's arena, and the setting that limits it.
#pragma once

#include "mmrel/memory/account.h"
#include "mmrel/pg/server.h"

extern "C" {
#include "storage/lwlock.h"
}

namespace mmrel {

// For the postmaster, while it preloads. `on_start` runs each time that a new arena is mapped.
void install_shared_memory(void (*on_start)(Arena&));

// For `on_start`.
template <typename T>
T& create_at_start(Arena& arena) {
  T* created = arena.create<T>(Urgency::kEssential);
  if (created == nullptr) {
    ereport(FATAL, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of shared memory for mmrel"));
  }
  return *created;
}

// Raises an error unless the library was preloaded.
Arena& shared_arena();
inline void require_preload() { shared_arena(); }

// For containers that all processes use, under a lock of their own. It goes past the limit.
LocalMemory arena_memory();

void initialize_lock(LWLock& lock);

// For the functions that tests use to do harm.
void require_test_rights();

// At most once a minute.
void warn_if_nearly_full(const Account& account);
void warn_of_unloaded(const char* table, const Allowance& allowance);

[[noreturn]] void fail_out_of_memory(const char* table);
[[noreturn]] inline void fail_out_of_memory(Relation table) {
  fail_out_of_memory(RelationGetRelationName(table));
}

}  // namespace mmrel
