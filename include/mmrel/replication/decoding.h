// Logical decoding: turns the records of access/table/logical_records.h into the changes that the
// server hands to an output plugin.
#pragma once

#include "mmrel/recovery/wal.h"

namespace mmrel {

void decode_record(LogicalDecodingContext* decoder, XLogRecordBuffer* record);

}  // namespace mmrel
