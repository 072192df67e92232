// Opening a table, and bringing its partitions from the file into memory.
#pragma once

#include "mmrel/recovery/stored_table.h"

namespace mmrel {

// Finds the log's tail and the free pages, unless the file is open. The caller holds the sort gate.
void open_file(const TableFile& file, StoredTable& table);

// Makes the table ready for statements, unless it is. Partitions are left absent, except if the log
// is long, or has a transaction that not every snapshot sees: then all are loaded now.
void open_rows(const TableFile& file, StoredTable& table, Xid horizon);

// Recovers the absent ones among `count` partitions, each from its image, its bin and its share of
// the unsorted log. The caller holds the load gate.
void recover_partitions(const TableFile& file, StoredTable& table, size_t first, size_t count);

// Replaces a partition that is damaged in memory with what the file says. Nobody else may be using
// the table, all its records must be in the log, and no index may point into it. After a failure
// the table must be freed.
void rebuild_partition(const TableFile& file, StoredTable& table, Partition& partition,
                       Xid horizon);

}  // namespace mmrel
