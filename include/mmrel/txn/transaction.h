// What the current transaction has to do about mmrel tables when it ends.
#pragma once

#include "mmrel/txn/writer.h"

namespace mmrel {

void install_transaction_callbacks();

// Changes whenever a writer of this backend, or one of its locks on a relation, may cease to be.
uint64_t writer_generation();
Writer& writer_for(Relation relation, Table& table);
// Null if the transaction has not changed the table.
Writer* find_writer(const FileKey& file);
// Whether the commit has begun, so that records can no longer wait for it.
bool is_past_last_flush();

// Frees a table at once, with the records that it has not logged.
void discard_table(const FileKey& file);

enum class Ending : uint8_t { kCommit, kAbort };

// Frees memory if the current subtransaction ends this way.
void free_table_at(Ending ending, const FileKey& file);
// Without a serial, whatever has been built under the OID by then.
void free_index_at(Ending ending, const FileKey& file, Oid index,
                   std::optional<IndexSerial> serial = std::nullopt);
// A transaction that is prepared leaves the set to VACUUM.
void retire_key_set_at(Ending ending, const FileKey& file, KeySetId set);
// Whether the table or one of its indexes is to be freed if the transaction ends in some way.
bool has_pending_frees(const FileKey& file);

// Whether the transaction has dropped an index of the table, which an abort would bring back.
bool has_dropped_index(const FileKey& file);

// Gives a temporary table to another file, and back if the current subtransaction aborts.
void move_temporary_table(const FileKey& from, const FileKey& to);
// For a file that is truncated in place.
void empty_table(const FileKey& file);

}  // namespace mmrel
