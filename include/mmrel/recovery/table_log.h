// A table's log: appending to it, loading the table from it, and settling its old batches.
#pragma once

#include "mmrel/log/log_buffer.h"
#include "mmrel/pg/shared_memory.h"
#include "mmrel/recovery/table_file.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

// Where the log ends. In shared memory.
struct LogTail {
  LogTail() { initialize_lock(lock); }

  // Guards the rest, and the extension of the file. It is taken before any buffer lock.
  LWLock lock;
  PageNumber page = PageNumber::kRoot;  // the root, while the log is empty
  uint64_t next_sequence = 0;
  uint64_t file_id = 0;
};

// Empties `records` into the log. `newest_xid` is the newest of their authors.
void append_log(const TableFile& file, LogTail& tail, LogBuffer& records, Xid newest_xid);

// Fills an empty segment, and finds the tail. Nobody may append meanwhile.
void load_log(Relation table, Segment& segment, LogTail& tail);

// Records in the file how the transactions before `horizon` ended, so that the server may forget
// them. Returns an xid before which the log needs no outcome. One caller at a time for each table.
Xid settle_log(Relation table, Xid horizon);

}  // namespace mmrel
