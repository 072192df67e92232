// Sequential scans: forward and backward, in parallel, and over a range of TIDs.
#include "mmrel/access/table/scan.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/table/method.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "access/relscan.h"
#include "storage/predicate.h"
}

namespace mmrel {
namespace {

constexpr uint32 kReadsWholeTable = SO_TYPE_SEQSCAN | SO_TYPE_SAMPLESCAN | SO_TYPE_TIDRANGESCAN;
constexpr uint64_t kRowsPerChunk = 4 * kMaxSlots;

struct ParallelScan {
  ParallelTableScanDescData base;
  std::atomic<uint64_t> next_row;
};

// A partition added later holds no row that the scan's snapshot sees.
void restart(TableScan& scan, const ScanKeyData* keys) {
  if (keys != nullptr) std::copy_n(keys, scan.base.rs_nkeys, scan.base.rs_key);
  scan.range = {0, scan.rows.partition_count() * kMaxSlots};
  scan.rest = {};
  scan.started = false;
  scan.current = nullptr;
  scan.block = InvalidBlockNumber;
  scan.offset_count = scan.next_offset = 0;
  if ((scan.base.rs_flags & SO_TYPE_SEQSCAN) != 0) pgstat_count_heap_scan(scan.base.rs_rd);
}

TableScanDesc begin(Relation relation, Snapshot snapshot, int key_count, ScanKey keys,
                    ParallelTableScanDesc parallel, uint32 flags) {
  // ANALYZE comes without a snapshot, and samples what is current.
  auto* scan = make_in<TableScan>(CurrentMemoryContext, relation,
                                  snapshot != nullptr ? snapshot : SnapshotSelf, flags);
  scan->base.rs_parallel = parallel;
  scan->base.rs_nkeys = key_count;
  if (key_count > 0) scan->base.rs_key = array_in<ScanKeyData>(CurrentMemoryContext, key_count);
  if ((flags & kReadsWholeTable) != 0) {
    PredicateLockRelation(relation, snapshot);
    prune_due(relation, scan->table);
  }
  if ((flags & SO_TYPE_ANALYZE) != 0) scan->file_pages = RelationGetNumberOfBlocks(relation);
  RelationIncrementReferenceCount(relation);
  restart(*scan, keys);
  return &scan->base;
}

void end(TableScanDesc scan) {
  RelationDecrementReferenceCount(scan->rs_rd);
  if ((scan->rs_flags & SO_TEMP_SNAPSHOT) != 0) UnregisterSnapshot(scan->rs_snapshot);
  if (scan->rs_key != nullptr) pfree(scan->rs_key);
  pfree(scan);
}

bool step_forward(TableScan& scan, TupleTableSlot* slot) {
  if (!scan.started) scan.rest = scan.range;
  scan.rest.end = scan.range.end;
  return scan.read_next(slot);
}

// As in a forward scan, `rest` starts right after the row that was returned last.
bool step_backward(TableScan& scan, TupleTableSlot* slot) {
  assert(scan.base.rs_parallel == nullptr);
  for (uint64_t after = scan.started ? scan.rest.begin - 1 : scan.range.end;
       after > scan.range.begin;) {
    const RowId row = RowId::from_number(after - 1);
    Partition& partition = scan.partition(row.partition);
    if (const size_t slots = partition.slot_count(); index_of(row.slot) >= slots) {
      CHECK_FOR_INTERRUPTS();
      after -= index_of(row.slot) + 1 - slots;
    } else if (scan.read(partition, row.slot, slot)) {
      scan.rest.begin = after;
      return true;
    } else {
      after--;
    }
  }
  return false;
}

// A scan that has run out starts again: from the first row if it next goes forward, and from the
// last if backward.
bool step(TableScan& scan, ScanDirection direction, TupleTableSlot* slot) {
  if (scan.base.rs_parallel != nullptr) {
    scan.started = scan.read_next_parallel(slot);
  } else {
    scan.started =
        ScanDirectionIsBackward(direction) ? step_backward(scan, slot) : step_forward(scan, slot);
  }
  if (!scan.started) ExecClearTuple(slot);
  return scan.started;
}

// Only C code passes keys to a table scan.
[[gnu::noinline]] bool passes_keys(TableScanDesc scan, TupleTableSlot* slot) {
  return std::all_of(scan->rs_key, scan->rs_key + scan->rs_nkeys, [&](ScanKeyData& key) {
    bool is_null = false;
    const Datum value = slot_getattr(slot, key.sk_attno, &is_null);
    return !is_null && (key.sk_flags & SK_ISNULL) == 0 &&
           DatumGetBool(FunctionCall2Coll(&key.sk_func, key.sk_collation, value, key.sk_argument));
  });
}

[[gnu::flatten]] bool next_row(TableScanDesc scan, ScanDirection direction, TupleTableSlot* slot) {
  do {
    if (!step(TableScan::of(scan), direction, slot)) return false;
  } while (scan->rs_nkeys > 0 && !passes_keys(scan, slot));
  pgstat_count_heap_getnext(scan->rs_rd);
  return true;
}

void set_tid_range(TableScanDesc base, ItemPointer lowest, ItemPointer highest) {
  TableScan& scan = TableScan::of(base);
  scan.lowest_tid = *lowest;
  scan.highest_tid = *highest;
  const uint64_t last_block = ItemPointerGetBlockNumberNoCheck(highest);
  scan.range.begin = uint64_t{ItemPointerGetBlockNumberNoCheck(lowest)} * kRowsPerBlock;
  scan.range.end = std::min(scan.range.end, (last_block + 1) * kRowsPerBlock);
}

// Tags put a block's TIDs out of order, so whole blocks are read and each TID is checked.
bool next_row_in_tid_range(TableScanDesc base, ScanDirection direction, TupleTableSlot* slot) {
  TableScan& scan = TableScan::of(base);
  while (step(scan, direction, slot)) {
    if (ItemPointerCompare(&slot->tts_tid, &scan.lowest_tid) >= 0 &&
        ItemPointerCompare(&slot->tts_tid, &scan.highest_tid) <= 0) {
      pgstat_count_heap_getnext(base->rs_rd);
      return true;
    }
  }
  return false;
}

Size initialize_parallel(Relation relation, ParallelTableScanDesc parallel) {
  identify_parallel_scan(*parallel, relation);
  parallel->phs_syncscan = false;
  new (&reinterpret_cast<ParallelScan*>(parallel)->next_row) std::atomic<uint64_t>(0);
  return sizeof(ParallelScan);
}

}  // namespace

TableScan::TableScan(Relation relation, Snapshot snapshot, uint32 flags)
    : table(table_of(relation)),
      rows(table.rows),
      reader(relation, snapshot,
             (flags & kReadsWholeTable) != 0 ? ReadLocks::kTableIsLocked : ReadLocks::kLockRows) {
  base.rs_rd = relation;
  base.rs_snapshot = snapshot;
  base.rs_flags = flags;
}

bool TableScan::read_next(TupleTableSlot* slot) {
  while (rest.begin < rest.end) {
    const RowId row = RowId::from_number(rest.begin++);
    if (current == nullptr || current->id() != row.partition) {
      CHECK_FOR_INTERRUPTS();
      partition(row.partition);
    }
    if (index_of(row.slot) >= current->slot_count()) {
      rest.begin = align_up(rest.begin, kMaxSlots);
    } else if (read(*current, row.slot, slot)) {
      return true;
    }
  }
  return false;
}

bool TableScan::read_next_parallel(TupleTableSlot* slot) {
  assert(base.rs_parallel != nullptr);
  while (!read_next(slot)) {
    const uint64_t first =
        reinterpret_cast<ParallelScan*>(base.rs_parallel)->next_row.fetch_add(kRowsPerChunk);
    if (first >= range.end) return false;
    rest = {first, std::min(first + kRowsPerChunk, range.end)};
  }
  return true;
}

void add_scan_callbacks(TableAmRoutine& routine) {
  routine.scan_begin = begin;
  routine.scan_end = end;
  routine.scan_rescan = [](TableScanDesc scan, ScanKey keys, auto... /*options*/) {
    restart(TableScan::of(scan), keys);
  };
  routine.scan_getnextslot = next_row;
  routine.scan_set_tidrange = set_tid_range;
  routine.scan_getnextslot_tidrange = next_row_in_tid_range;
  routine.parallelscan_estimate = [](Relation /*relation*/) { return sizeof(ParallelScan); };
  routine.parallelscan_initialize = initialize_parallel;
  routine.parallelscan_reinitialize = [](Relation relation, ParallelTableScanDesc parallel) {
    initialize_parallel(relation, parallel);
  };
}

}  // namespace mmrel
