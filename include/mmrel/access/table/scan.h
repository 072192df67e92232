// The state of a table scan of any kind. Rows are addressed by RowId::number.
#pragma once

#include "mmrel/access/row_slot.h"
#include "mmrel/table/residency.h"
#include "mmrel/table/table.h"
#include "mmrel/txn/visibility.h"

namespace mmrel {

struct RowRange {
  uint64_t begin = 0;
  uint64_t end = 0;
};

struct TableScan {
  TableScan(Relation relation, Snapshot snapshot, uint32 flags);
  static TableScan& of(TableScanDesc scan) { return *reinterpret_cast<TableScan*>(scan); }

  // Puts a row in the slot, if it exists and the snapshot sees it.
  bool read(RowId row, TupleTableSlot* slot) {
    return rows.find(row.partition) != nullptr && read(partition(row.partition), row.slot, slot);
  }
  bool read(Partition& partition, SlotId from, TupleTableSlot* slot) {
    RowSlot& into = RowSlot::of(slot);
    if (reader.read(partition, from, into.clear()) != Visibility::kVisible) return false;
    into.store_buffer(base.rs_rd);
    return true;
  }
  // Moves on to a partition. That of a bitmap scan is wanted for some of its rows.
  Partition& partition(PartitionId id) {
    if (current != nullptr && current->id() == id) return *current;
    const bool is_for_bitmap = (base.rs_flags & SO_TYPE_BITMAPSCAN) != 0;
    current = is_for_bitmap ? &ensure_resident(table, rows.partition(id))
                            : &ensure_resident_for_scan(table, rows.partition(id));
    return *current;
  }
  // Reads the first visible row of `rest`, which then starts after it.
  bool read_next(TupleTableSlot* slot);
  // Like read_next, for a parallel scan. `rest` is then this process's current chunk.
  bool read_next_parallel(TupleTableSlot* slot);

  TableScanDescData base{};
  Table& table;
  Segment& rows;
  SnapshotReader reader;

  // All rows that the scan covers, and the unread rows of the part that it is working on.
  RowRange range;
  RowRange rest;
  Partition* current = nullptr;  // the partition that was read last
  bool started = false;
  ItemPointerData lowest_tid{};
  ItemPointerData highest_tid{};

  // For scans by block.
  BlockNumber file_pages = 0;
  BlockNumber block = InvalidBlockNumber;
  size_t offset_count = 0;
  size_t next_offset = 0;

  OffsetNumber offsets[kRowsPerBlock];
};

}  // namespace mmrel
