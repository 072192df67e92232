// The server's arena, and the settings of its memory and its swap file.
#pragma once

#include "mmrel/memory/account.h"
#include "mmrel/pg/server.h"

extern "C" {
#include "storage/lwlock.h"
}

namespace mmrel {

// Called by the postmaster while it preloads the library.
void define_memory_settings();

// Called by the postmaster at its start, and again after each crash.
Arena& map_shared_arena();

[[noreturn]] inline void fail_at_start() {
  ereport(FATAL, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of shared memory for mmrel"));
}

// Creates one of the objects that the postmaster puts into a new arena.
template <typename T>
T& create_at_start(Arena& arena) {
  assert(!IsUnderPostmaster);
  T* created = arena.create<T>(Urgency::kEssential);
  if (created == nullptr) fail_at_start();
  return *created;
}

// Raises an error unless the library was preloaded.
Arena& shared_arena();
inline void require_preload() { shared_arena(); }

// Shared memory for containers that all processes use, under a lock of their own. Its allocations
// go to the swap file, or else exceed the memory limit.
LocalMemory arena_memory();

void initialize_lock(LWLock& lock);

// Raises an error unless the user may call the test functions that crash or damage mmrel.
void require_test_rights();

// Only for a table that cannot use the swap file. Each process warns at most once a minute.
void warn_if_nearly_full(const Account& account);
// Warns that the table is too large to be loaded in the background.
void warn_too_large_to_load(const char* table, const LimitUsage& limit_usage);

[[noreturn]] void fail_out_of_memory(const char* table);
[[noreturn]] void fail_out_of_memory(const char* table, const Shortage& shortage);
[[noreturn]] inline void fail_out_of_memory(Relation table) {
  fail_out_of_memory(RelationGetRelationName(table));
}

}  // namespace mmrel
