// The indexes that the server keeps in files: GIN, GiST, SP-GiST, BRIN and other extensions'.
//
// They name rows by untagged TIDs, so a slot cannot be used again until they have erased its
// entries.
#pragma once

#include "mmrel/recovery/stored_table.h"
#include "mmrel/table/table.h"

namespace mmrel {

enum class IndexKind : uint8_t {
  kNative,   // in memory
  kSummary,  // on disk, and names only blocks
  kOnDisk,
};

IndexKind kind_of(Relation index);
// The amvacuumcleanup of native indexes, by which kind_of recognizes them. It does nothing, since
// sweeps clean those indexes.
IndexBulkDeleteResult* native_vacuum_cleanup(IndexVacuumInfo* info, IndexBulkDeleteResult* result);

// The order matters: a table has the greatest value that any of its indexes has.
enum class DiskEntries : uint8_t {
  kNone,
  kErasable,
  kInaccessible,  // in a file that this transaction has dropped or replaced, and may bring back
};

// Whether any on-disk index may name the table's slots.
DiskEntries disk_entries_of(Relation table);

// A table's on-disk indexes, opened for a sweep. The caller holds the table in
// ShareUpdateExclusiveLock, as those indexes expect of VACUUM.
class DiskIndexes {
 public:
  DiskIndexes(Relation table, BufferAccessStrategy strategy);

  // Erases the entries of condemned slots.
  void erase_condemned(const Segment& rows);
  // Recycles the pages that erase_condemned has emptied.
  void recycle_pages();
  // Recycles pages, and does whatever else VACUUM does for an index: summaries, pending lists,
  // statistics. Summarizing reads rows, so it is skipped until the table is fully loaded.
  void vacuum(const StoredTable& table, double live_rows);
  void close();

 private:
  struct Open {
    IndexVacuumInfo info;
    IndexBulkDeleteResult* result;
  };

  Vector<Open> indexes_;
};

}  // namespace mmrel
