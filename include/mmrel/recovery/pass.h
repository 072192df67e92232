// The recovery processor's work on one table: chapter 5 of Lehman's thesis.
//
// A pass sorts the start of the log into bins, writes a new image of each partition that is due,
// and writes a new directory. All of that goes to pages that the root does not reach, and takes
// effect when one WAL record changes the root. Only then are the replaced pages freed.
#pragma once

#include "mmrel/recovery/stored_table.h"

namespace mmrel {

enum class Checkpoints : uint8_t { kDue, kAll };

// The caller holds the sort gate. False if there was nothing that the pass could do.
bool run_pass(const TableFile& file, StoredTable& table, Xid horizon, Checkpoints checkpoints);

// The same, but the pass also does what recovery/compaction.h describes, to the pages from `first`
// on.
void run_compacting_pass(const TableFile& file, StoredTable& table, Xid horizon, size_t first);

// Whether the backlog or its age calls for a pass.
bool is_pass_due(const StoredTable& table);

// Returns the sequence number of the first batch whose transaction is still running, or else the
// end of the log. The file must be open.
uint64_t first_unfinished_batch(const TableFile& file, StoredTable& table);

// Runs passes until all that the log holds by now, and that is older than the horizon, is sorted.
// Returns an xid such that the file does not depend on the outcome of any earlier transaction.
Xid sort_log(const TableFile& file, StoredTable& table, Xid horizon, Checkpoints checkpoints);

}  // namespace mmrel
