// The registry of the tables that this server has used or discovered, by file. Thread-safe.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

// Called by the postmaster.
void create_registry(Arena& arena);

// The epoch changes whenever a table, an index or links are freed or replaced. A backend may keep
// pointers to them while it stays the same. Raises an error unless the library was preloaded.
uint64_t current_epoch();
// For a change to this table. Returns the new epoch, which is unique to this call.
uint64_t advance_epoch(const FileKey& table);
// No change to this table has come after the epoch that is returned.
uint64_t epoch_of(const FileKey& table);

// Null if the table is not registered.
Table* find_table(const FileKey& key);
// Only for register_table (table/open.h), which is what statements call.
Table& find_or_add_table(Relation relation);

// Changes the key of a temporary table. Does nothing if it is not registered.
void rekey_table(const FileKey& from, const FileKey& to);

// Marking keeps the recovery processor off a table whose file is about to be dropped, and waits
// until the table is unpinned.
void mark_table_as_dropping(const FileKey& key);
void unmark_table_as_dropping(const FileKey& key);

// No backend may be using the tables. These wait for the recovery processor.
void free_table(const FileKey& key);
void free_tables_of(Oid database);

// For code that has no open relation

// The key of the table after `key`, or of the first table.
std::optional<FileKey> next_table(const std::optional<FileKey>& key);
// Keeps the table from being freed. Null unless it is registered, its file is committed and not
// temporary, and it is not being dropped.
Table* pin_table(const FileKey& key);
// Like pin_table, for a view, which does not touch the file. Null unless the table is registered.
// The caller must not raise an error or wait before it unpins: a process that frees the table waits
// for the unpin, and cannot be cancelled.
Table* pin_any_table(const FileKey& key);
void unpin_table(Table& table);

// Calls visit(table) under pin_any_table, unless the table is gone.
template <typename Visit>
void with_pinned_table(const FileKey& key, Visit visit) {
  Table* table = pin_any_table(key);
  if (table == nullptr) return;
  visit(*table);
  unpin_table(*table);
}

}  // namespace mmrel
