// The callbacks and flags of access methods and slots that differ between PostgreSQL 15, 16, 17 and
// 18. Each function here takes callbacks of one shape, and adapts them to the server's version.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "access/hash.h"
#include "access/nbtree.h"
#include "nodes/tidbitmap.h"
}

namespace mmrel {

// kTest(slot) says whether this transaction made the slot's row. The server asks from 17 on.
template <bool (*kTest)(TupleTableSlot*)>
constexpr void set_own_row_callback([[maybe_unused]] TupleTableSlotOps& ops) {
#if PG_VERSION_NUM >= 170000
  ops.is_current_xact_tuple = kTest;
#endif
}

// kEnter(scan, block) starts on a block that ANALYZE has chosen.
template <bool (*kEnter)(TableScanDesc, BlockNumber)>
void set_analyze_block_callback(TableAmRoutine& routine) {
#if PG_VERSION_NUM >= 170000
  routine.scan_analyze_next_block = [](TableScanDesc scan, ReadStream* stream) {
    BufferAccessStrategy strategy = nullptr;
    return kEnter(scan, read_stream_next_block(stream, &strategy));
  };
#else
  routine.scan_analyze_next_block = [](TableScanDesc scan, BlockNumber block,
                                       BufferAccessStrategy /*strategy*/) {
    return kEnter(scan, block);
  };
#endif
}

// kEnter(scan, block, offsets) starts on a block of a bitmap; a lossy block has no offsets.
// kNext(scan, slot) reads the block's next row, and is false at its end.
template <void (*kEnter)(TableScanDesc, BlockNumber, std::span<const OffsetNumber>),
          bool (*kNext)(TableScanDesc, TupleTableSlot*)>
void set_bitmap_callbacks(TableAmRoutine& routine) {
#if PG_VERSION_NUM >= 180000
  // The node keeps `recheck` from one row of a block to the next.
  routine.scan_bitmap_next_tuple = [](TableScanDesc scan, TupleTableSlot* slot, bool* recheck,
                                      uint64* lossy_blocks, uint64* exact_blocks) {
    while (!kNext(scan, slot)) {
      CHECK_FOR_INTERRUPTS();
      TBMIterateResult next;
      if (!tbm_iterate(&scan->st.rs_tbmiterator, &next)) return false;
      OffsetNumber offsets[TBM_MAX_TUPLES_PER_PAGE];
      const size_t count =
          next.lossy ? 0 : tbm_extract_page_tuple(&next, offsets, std::size(offsets));
      kEnter(scan, next.blockno, {offsets, count});
      *recheck = next.recheck;
      ++*(next.lossy ? lossy_blocks : exact_blocks);
    }
    return true;
  };
#else
  routine.scan_bitmap_next_block = [](TableScanDesc scan, TBMIterateResult* next) {
    kEnter(scan, next->blockno, {next->offsets, static_cast<size_t>(std::max(next->ntuples, 0))});
    return true;
  };
  routine.scan_bitmap_next_tuple = [](TableScanDesc scan, TBMIterateResult* /*block*/,
                                      TupleTableSlot* slot) { return kNext(scan, slot); };
#endif
}

inline auto& new_file_callback(TableAmRoutine& routine) {
#if PG_VERSION_NUM >= 160000
  return routine.relation_set_new_filelocator;
#else
  return routine.relation_set_new_filenode;
#endif
}

// From 18 on, an index access method declares what its strategy numbers mean.

inline void declare_btree_strategies([[maybe_unused]] IndexAmRoutine& routine) {
#if PG_VERSION_NUM >= 180000
  routine.amconsistentequality = routine.amconsistentordering = true;
  routine.amtranslatestrategy = bttranslatestrategy;
  routine.amtranslatecmptype = bttranslatecmptype;
#endif
}

inline void declare_hash_strategies([[maybe_unused]] IndexAmRoutine& routine) {
#if PG_VERSION_NUM >= 180000
  routine.amconsistentequality = routine.amcanhash = true;
  routine.amtranslatestrategy = hashtranslatestrategy;
  routine.amtranslatecmptype = hashtranslatecmptype;
#endif
}

}  // namespace mmrel
