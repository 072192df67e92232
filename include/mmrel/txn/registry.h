// The tables that this server has come to know of, by file. Thread-safe.
#pragma once

#include "mmrel/txn/table.h"

namespace mmrel {

// For the postmaster.
void create_registry(Arena& arena);

// Changes whenever a table, an index or links are freed or replaced. A backend may keep pointers to
// them for as long as it does not. Raises an error unless the library was preloaded.
uint64_t current_epoch();
// Returns a number that no other call does.
uint64_t advance_epoch();

// Null if the table is not registered.
Table* find_table(const FileKey& key);
// Charges the table to its owner and its database, which may read the catalog. Does not read the
// table's file.
Table& register_table(Relation relation);
// The table is ready for statements, though its partitions may be absent.
Table& open_table(Relation relation);

// Gives a temporary table, if it is registered, to another file.
void rekey_table(const FileKey& from, const FileKey& to);

// Keeps the recovery processor off a table whose file is about to go, or lets it back.
void doom_table(const FileKey& key);
void spare_table(const FileKey& key);

// No backend may be using the tables. These wait for the recovery processor.
void free_table(const FileKey& key);
void free_tables_of(Oid database);

// For those who work without a relation

// The first table, or the one after `key`.
std::optional<FileKey> next_table(const std::optional<FileKey>& key);
// Keeps the table from being freed. Null unless it is registered and has a committed, lasting file.
Table* pin_table(const FileKey& key);
// The same for a view, which stays off the file. Null unless it is registered. No error or wait may
// come before the unpin: whoever frees the table waits for that, and cannot be cancelled.
Table* pin_any_table(const FileKey& key);
void unpin_table(Table& table);

void set_processor_latch(::Latch* latch);
void wake_processor();

}  // namespace mmrel
