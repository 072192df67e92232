// Scans in which the server chooses the blocks: bitmap scans, TABLESAMPLE and ANALYZE.
#include "mmrel/access/table/method.h"
#include "mmrel/access/table/scan.h"
#include "mmrel/pg/version_callbacks.h"

extern "C" {
#include "access/tsmapi.h"
#include "nodes/execnodes.h"
#include "nodes/tidbitmap.h"
}

namespace mmrel {
namespace {

// Bitmap scans

// An empty `offsets` means a lossy block, all of whose rows are read.
void enter_block(TableScanDesc base, BlockNumber block, std::span<const OffsetNumber> offsets) {
  assert(offsets.empty() || offsets.back() <= kRowsPerBlock);
  TableScan& scan = TableScan::of(base);
  scan.block = block;
  scan.next_offset = 0;
  scan.offset_count = offsets.empty() ? kRowsPerBlock : offsets.size();
  for (size_t number = 0; number < scan.offset_count; number++) {
    scan.offsets[number] =
        offsets.empty() ? static_cast<OffsetNumber>(number + 1) : offsets[number];
  }
}

bool next_in_block(TableScanDesc base, TupleTableSlot* slot) {
  TableScan& scan = TableScan::of(base);
  while (scan.next_offset < scan.offset_count) {
    if (scan.read(row_at(scan.block, scan.offsets[scan.next_offset++]), slot)) {
      pgstat_count_heap_fetch(scan.base.rs_rd);
      return true;
    }
  }
  return false;
}

// TABLESAMPLE

size_t rows_in_block(TableScan& scan) {
  const RowId first = row_at(scan.block, FirstOffsetNumber);
  const size_t slots = scan.partition(first.partition).slot_count();
  return std::min(kRowsPerBlock, slots - std::min(slots, index_of(first.slot)));
}

bool next_sample_block(TableScanDesc base, SampleScanState* state) {
  TableScan& scan = TableScan::of(base);
  CHECK_FOR_INTERRUPTS();
  const auto blocks = static_cast<BlockNumber>(scan.range.end / kRowsPerBlock);
  if (blocks == 0) return false;
  const auto choose = state->tsmroutine->NextSampleBlock;
  scan.block = choose != nullptr ? choose(state, blocks) : scan.block + 1;
  return scan.block < blocks;
}

bool next_sample_row(TableScanDesc base, SampleScanState* state, TupleTableSlot* slot) {
  TableScan& scan = TableScan::of(base);
  const auto last = static_cast<OffsetNumber>(rows_in_block(scan));
  while (const OffsetNumber offset = state->tsmroutine->NextSampleTuple(state, scan.block, last)) {
    if (scan.read(row_at(scan.block, offset), slot)) {
      pgstat_count_heap_getnext(base->rs_rd);
      return true;
    }
  }
  ExecClearTuple(slot);
  return false;
}

// ANALYZE samples pages of the file. Each page stands for an equal share of the slots in memory.

bool enter_analyzed_page(TableScanDesc base, BlockNumber page) {
  TableScan& scan = TableScan::of(base);
  if (page >= scan.file_pages) return false;
  const auto start_of = [&](uint64_t number) {
    return static_cast<uint64_t>(static_cast<uint128>(scan.range.end) * number / scan.file_pages);
  };
  scan.rest = {start_of(page), start_of(page + uint64_t{1})};
  return true;
}

bool awaits_sweep(Partition& partition, SlotId slot) {
  const PartitionGuard guard(partition);
  if (index_of(slot) >= partition.slot_count()) return false;
  const SlotHeader& header = Row(guard, slot).header();
  return header.state == SlotState::kDead || header.ended;
}

bool next_analyzed_row(TableScanDesc base, TransactionId /*horizon*/, double* live_rows,
                       double* dead_rows, TupleTableSlot* slot) {
  TableScan& scan = TableScan::of(base);
  while (scan.rest.begin < scan.rest.end) {
    CHECK_FOR_INTERRUPTS();
    const RowId row = RowId::from_number(scan.rest.begin++);
    Partition& partition = scan.partition(row.partition);
    if (index_of(row.slot) >= partition.slot_count()) {
      scan.rest.begin = align_up(scan.rest.begin, kMaxSlots);
    } else if (scan.read(partition, row.slot, slot)) {
      ++*live_rows;
      return true;
    } else if (awaits_sweep(partition, row.slot)) {
      ++*dead_rows;
    }
  }
  return false;
}

}  // namespace

void add_block_scan_callbacks(TableAmRoutine& routine) {
  set_bitmap_callbacks<enter_block, next_in_block>(routine);
  routine.scan_sample_next_block = next_sample_block;
  routine.scan_sample_next_tuple = next_sample_row;

  set_analyze_block_callback<enter_analyzed_page>(routine);
  routine.scan_analyze_next_tuple = next_analyzed_row;
}

}  // namespace mmrel
