// Appending records to the logs of tables whose files are open.
//
// A writer locks one tail of each log, and one WAL record covers them all. It keeps to the strand
// that it used last, and begins another only if it finds all those in use locked. So a table with
// one writer at a time has one strand.
#pragma once

#include "mmrel/recovery/stored_table.h"

namespace mmrel {

struct LogAppend {
  const TableFile* file;
  StoredTable* table;
  LogBuffer* records;
};

// Empties the records of different tables into their logs, and reorders `appends`. `newest_xid` is
// the newest of the records' authors. After an error, each record is in its log or in its buffer.
// Returns true if the caller should wake the recovery processor.
bool append_logs(std::span<LogAppend> appends, Xid newest_xid);

inline bool append_log(const TableFile& file, StoredTable& table, LogBuffer& records,
                       Xid newest_xid) {
  LogAppend append = {&file, &table, &records};
  return append_logs({&append, 1}, newest_xid);
}

// Continues a strand, which has been begun, on the lowest free page. A pass can then leave its old
// last page behind.
void renew_tail(const TableFile& file, StoredTable& table, size_t strand);

}  // namespace mmrel
