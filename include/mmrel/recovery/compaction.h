// Freeing the end of a table's file, and cutting it off.
//
// Two things keep the end in use: pages that the root reaches, and the TIDs of the last partition
// that is not vacant. A compacting pass moves such pages down, and drops the directory's entries
// for the vacant partitions at the end. The file is then truncated as a heap's is.
#pragma once

#include "mmrel/recovery/run_writer.h"

namespace mmrel {

// The number of pages that the TIDs of the table's partitions span. The rows must be open.
size_t pages_for_tids(const StoredTable& table);

// The caller of all these holds the sort gate, and the rows are open.

// Makes one compacting pass, unless the file is compact. True if the end in use has moved down.
bool compact_file(Relation relation, StoredTable& table);

// The number of pages that truncate_file would leave.
size_t pages_to_keep(StoredTable& table);
// The caller also holds AccessExclusiveLock. The server and its tools, on standbys too, read any
// page below the size that they have found, for as long as they have a lock on the relation.
void truncate_file(Relation relation, StoredTable& table);

// For a compacting pass, which has sorted the batches before number `sorted`. Drops the last
// entries, if their partitions are vacant and the rest of the log does not name them.
void drop_vacant_entries(const TableFile& file, const StoredTable& table, uint64_t sorted,
                         Directory& directory);
// For the same pass. Copies pages that the extents name, from `first` on, to lower ones.
void move_pages_down(FileReader& reader, PassPages& pages, size_t first, size_t most,
                     Directory& directory);

}  // namespace mmrel
