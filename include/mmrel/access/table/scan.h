// The state of a table scan of any kind. Rows are addressed by RowId::number.
#pragma once

#include "mmrel/access/row_slot.h"
#include "mmrel/txn/table.h"
#include "mmrel/txn/viewer.h"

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
    Partition* partition = rows.find(row.partition);
    return partition != nullptr && read(table.need(*partition), row.slot, slot);
  }
  bool read(Partition& partition, SlotId from, TupleTableSlot* slot) {
    RowSlot& into = RowSlot::of(slot);
    if (viewer.read(partition, from, into.clear()) != Sight::kVisible) return false;
    into.show(base.rs_rd);
    return true;
  }
  Partition& partition(PartitionId id) { return table.need(rows.partition(id)); }
  // Reads the first visible row of `rest`, which then starts after it.
  bool read_next(TupleTableSlot* slot);
  // The same in a parallel scan, where `rest` is this process's present share.
  bool read_share(TupleTableSlot* slot);

  TableScanDescData base{};
  Table& table;
  Segment& rows;
  Viewer viewer;

  // All that the scan covers, and what is left of the part that it is working on.
  RowRange range;
  RowRange rest;
  Partition* current = nullptr;  // where read_next was last
  bool started = false;
  ItemPointerData lowest_tid{};
  ItemPointerData highest_tid{};

  // For scans by block.
  BlockNumber file_pages = 0;
  BlockNumber block = InvalidBlockNumber;
  size_t offset_count = 0;
  size_t next_offset = 0;
  bool recheck = false;
  OffsetNumber offsets[kRowsPerBlock];
};

}  // namespace mmrel
