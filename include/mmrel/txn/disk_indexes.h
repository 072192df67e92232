// The indexes that the server keeps in files: GIN, GiST, SP-GiST, BRIN and other extensions'.
//
// They name rows by untagged TIDs, so a slot cannot be used again until they have dropped it.
#pragma once

#include "mmrel/recovery/stored_table.h"
#include "mmrel/txn/table.h"

namespace mmrel {

enum class IndexKind : uint8_t {
  kNative,   // in memory
  kSummary,  // on disk, and names only blocks
  kOnDisk,
};

IndexKind kind_of(Relation index);
// A native index has this as its amvacuumcleanup.
IndexBulkDeleteResult* leave_to_sweeps(IndexVacuumInfo* info, IndexBulkDeleteResult* result);

enum class DiskEntries : uint8_t {
  kNone,
  kErasable,
  kOutOfReach,  // in a file that this transaction has dropped or replaced, and may bring back
};

// Whether any on-disk index may name the table's slots.
DiskEntries disk_entries_of(Relation table);

// The caller holds the table in ShareUpdateExclusiveLock, as those indexes expect of VACUUM.
class DiskIndexes {
 public:
  DiskIndexes(Relation table, BufferAccessStrategy strategy);

  // Erases the entries of condemned slots.
  void erase_condemned(const Segment& rows);
  // Recycles the pages that have emptied.
  void tidy();
  // The same, and whatever else VACUUM does for an index: summaries, pending lists, statistics.
  // Summaries have to read rows, and so wait until the table is in memory.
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
