// The recovery processor's work on one table: chapter 5 of Lehman's thesis.
//
// A pass sorts the start of the log into bins, gives the partitions that call for it a new image,
// and writes a new directory. All of that goes to pages that the root does not reach, and takes
// effect when one WAL record changes the root. Only then are the pages of what it replaced free.
#pragma once

#include "mmrel/recovery/stored_table.h"

namespace mmrel {

enum class Checkpoints : uint8_t { kDue, kAll };

// The caller holds the sort gate. False if there was nothing that the pass could do.
bool run_pass(const TableFile& file, StoredTable& table, Xid horizon, Checkpoints checkpoints);

// Whether the backlog or its age calls for a pass.
bool is_pass_due(const StoredTable& table);

// The transactions of all batches before this one are over. The file is open.
uint64_t first_unfinished_batch(const TableFile& file, StoredTable& table);

// Runs passes until all that the log holds by now, and that is older than the horizon, is sorted.
// Returns an xid before which the file needs no outcome.
Xid sort_log(const TableFile& file, StoredTable& table, Xid horizon, Checkpoints checkpoints);

}  // namespace mmrel
