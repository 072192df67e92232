// The tables that are in memory, by file. Thread-safe.
#pragma once

#include "mmrel/txn/table.h"

namespace mmrel {

// For the postmaster.
void create_registry(Arena& arena);

// Changes whenever a table or an index is freed or replaced. A backend may keep pointers to them
// for as long as it does not. Raises an error unless the library was preloaded.
uint64_t current_epoch();
void advance_epoch();

// Null if the table is not in memory.
Table* find_table(const FileKey& key);
// Loads the table if it is not in memory.
Table& load_table(Relation relation);

// Nobody else may be using the tables.
void free_table(const FileKey& key);
// Frees those of a database, in one tablespace or in all.
void free_tables_of(Oid database, std::optional<Oid> tablespace);

// Makes other backends wait, instead of loading the same table or index too. Only a saving: the
// members of a parallel query do not wait for each other.
void lock_for_loading(Relation relation);
void unlock_for_loading(Relation relation);

}  // namespace mmrel
