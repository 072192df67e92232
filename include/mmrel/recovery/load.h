// Bringing the partitions of an open table from the file into memory.
#pragma once

#include "mmrel/recovery/stored_table.h"

namespace mmrel {

// These recover absent partitions, each from its image, its bin and its share of the unsorted log.
// The caller holds the load gate.
//
// Recovers up to `count` partitions, lowest first, for as long as go_on() holds.
void recover_next(const TableFile& file, StoredTable& table, size_t count,
                  bool (*go_on)(const StoredTable&));
// Recovers the partitions that statements have requested. Adjacent pages are read together.
void recover_requested(const TableFile& file, StoredTable& table,
                       std::span<const PartitionId> partitions);

// Replaces a partition that is damaged in memory with what the file says. Nobody else may be using
// the table, all its records must be in the log, and no index may point into it. After a failure
// the table must be freed.
void rebuild_partition(const TableFile& file, StoredTable& table, Partition& partition,
                       Xid horizon);

}  // namespace mmrel
