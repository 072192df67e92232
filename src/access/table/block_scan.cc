// Scans in which the server chooses the blocks: bitmap scans, TABLESAMPLE and ANALYZE.
#include "mmrel/access/table/method.h"
#include "mmrel/access/table/scan.h"

extern "C" {
#include "access/tsmapi.h"
#include "nodes/execnodes.h"
#include "nodes/tidbitmap.h"
}

namespace mmrel {
namespace {

// Bitmap scans

// No offsets stand for all of them.
void enter_block(TableScan& scan, BlockNumber block, std::span<const OffsetNumber> offsets) {
  scan.block = block;
  scan.next_offset = 0;
  scan.offset_count = offsets.empty() ? kRowsPerBlock : offsets.size();
  for (size_t number = 0; number < scan.offset_count; number++) {
    scan.offsets[number] =
        offsets.empty() ? static_cast<OffsetNumber>(number + 1) : offsets[number];
  }
}

bool next_in_block(TableScan& scan, TupleTableSlot* slot) {
  while (scan.next_offset < scan.offset_count) {
    if (scan.read(row_at(scan.block, scan.offsets[scan.next_offset++]), slot)) {
      pgstat_count_heap_fetch(scan.base.rs_rd);
      return true;
    }
  }
  return false;
}

#if MMREL_SINCE_18
bool next_in_bitmap(TableScanDesc base, TupleTableSlot* slot, bool* recheck, uint64* lossy_blocks,
                    uint64* exact_blocks) {
  TableScan& scan = TableScan::of(base);
  while (!next_in_block(scan, slot)) {
    CHECK_FOR_INTERRUPTS();
    TBMIterateResult next;
    if (!tbm_iterate(&base->st.rs_tbmiterator, &next)) return false;
    const size_t count =
        next.lossy ? 0 : tbm_extract_page_tuple(&next, scan.offsets, kRowsPerBlock);
    enter_block(scan, next.blockno, {scan.offsets, count});
    scan.recheck = next.recheck;
    ++*(next.lossy ? lossy_blocks : exact_blocks);
  }
  *recheck = scan.recheck;
  return true;
}
#endif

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

// ANALYZE samples pages of the file. Each stands for an equal share of the slots in memory.

bool enter_share(TableScan& scan, BlockNumber page) {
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
#if MMREL_SINCE_18
  routine.scan_bitmap_next_tuple = next_in_bitmap;
#else
  routine.scan_bitmap_next_block = [](TableScanDesc scan, TBMIterateResult* next) {
    enter_block(TableScan::of(scan), next->blockno,
                {next->offsets, static_cast<size_t>(std::max(next->ntuples, 0))});
    return true;
  };
  routine.scan_bitmap_next_tuple = [](TableScanDesc scan, TBMIterateResult* /*block*/,
                                      TupleTableSlot* slot) {
    return next_in_block(TableScan::of(scan), slot);
  };
#endif

  routine.scan_sample_next_block = next_sample_block;
  routine.scan_sample_next_tuple = next_sample_row;

#if MMREL_SINCE_17
  routine.scan_analyze_next_block = [](TableScanDesc scan, ReadStream* stream) {
    BufferAccessStrategy strategy = nullptr;
    return enter_share(TableScan::of(scan), read_stream_next_block(stream, &strategy));
  };
#else
  routine.scan_analyze_next_block = [](TableScanDesc scan, BlockNumber page,
                                       BufferAccessStrategy /*strategy*/) {
    return enter_share(TableScan::of(scan), page);
  };
#endif
  routine.scan_analyze_next_tuple = next_analyzed_row;
}

}  // namespace mmrel
