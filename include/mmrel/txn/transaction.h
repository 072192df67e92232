// What the current transaction has to do about mmrel tables when it ends.
#pragma once

#include "mmrel/txn/writer.h"

namespace mmrel {

// Called from the server's transaction and subtransaction callbacks.
void handle_transaction_event(XactEvent event);
void handle_subtransaction_abort(SubTransactionId scope);

// Changes whenever one of this backend's writers may be freed, or one of its relation locks
// released.
uint64_t writer_generation();
Writer& writer_for(Relation relation, Table& table);
// Null if the transaction has not changed the table.
Writer* find_writer(const FileKey& file);
// Whether the flush before the commit has begun, so that later records must be appended at once.
bool is_past_last_flush();

// Frees a table at once, with the records that it has not logged.
void discard_table(const FileKey& file);

enum class XactEnd : uint8_t { kCommit, kAbort };

// Frees memory if the current subtransaction ends this way.
void free_table_at(XactEnd when, const FileKey& file);
// Without a serial, this frees every index that has been built under the OID by then.
void free_index_at(XactEnd when, const FileKey& file, Oid index,
                   std::optional<IndexSerial> serial = std::nullopt);
// If the transaction is prepared instead, VACUUM retires the set later.
void retire_key_set_at(XactEnd when, const FileKey& file, KeySetId set);
// Whether the table, or one of its indexes or key sets, is to be freed at commit or at abort.
bool has_pending_frees(const FileKey& file);

// Whether the transaction has dropped an index of the table, which an abort would bring back.
bool has_dropped_index(const FileKey& file);

// Gives a temporary table to another file, and back if the current subtransaction aborts.
void move_temporary_table(const FileKey& from, const FileKey& to);
// Discards the rows of a file that is truncated in place.
void empty_table(const FileKey& file);

}  // namespace mmrel
