#include "mmrel/access/order/heap_order.h"

#include "mmrel/shims/internals/scans.h"

extern "C" {
#include "access/heapam.h"
#include "catalog/pg_am.h"
}

namespace mmrel {
namespace {

// Enumerates, in order, the slots of a table that has only been inserted into.
class SlotCounter {
 public:
  explicit SlotCounter(const Segment& rows) : rows_(rows) {}

  uint64_t next() {
    while (const Partition* partition = rows_.find(RowId::from_number(next_).partition)) {
      if (next_ % kMaxSlots < partition->slot_count()) return next_++;
      next_ = align_up(next_ + 1, kMaxSlots);
    }
    return Translation::kNotCopied;
  }

 private:
  const Segment& rows_;
  uint64_t next_ = 0;
};

}  // namespace

// An index names the root of a chain of updates, and not the version that was copied.
void translate_heap(Relation heap, const Segment& copy, Translation& translation) {
  assert(heap->rd_tableam == GetHeapamTableAmRoutine());
  Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
  TableScanDesc scan = table_beginscan(heap, snapshot, 0, nullptr);
  SlotCounter slots(copy);
  BlockNumber block = InvalidBlockNumber;
  OffsetNumber roots[MaxHeapTuplesPerPage] = {};
  uint64_t targets[MaxHeapTuplesPerPage] = {};
  for (HeapTuple tuple = nullptr; (tuple = heap_getnext(scan, ForwardScanDirection)) != nullptr;) {
    if (ItemPointerGetBlockNumber(&tuple->t_self) != block) {
      if (block != InvalidBlockNumber) translation.add_page(block, targets);
      block = ItemPointerGetBlockNumber(&tuple->t_self);
      std::ranges::fill(targets, Translation::kNotCopied);
      find_chain_roots(scan, roots);
    }
    const uint64_t target = slots.next();
    const OffsetNumber root = roots[ItemPointerGetOffsetNumber(&tuple->t_self) - 1];
    if (root != InvalidOffsetNumber) targets[root - 1] = target;
  }
  if (block != InvalidBlockNumber) translation.add_page(block, targets);
  table_endscan(scan);
  UnregisterSnapshot(snapshot);
}

void list_btree(Relation heap, Relation index, const Translation& translation,
                Vector<uint64_t>& rows) {
  assert(index->rd_rel->relam == BTREE_AM_OID);
  IndexScanDesc scan = begin_index_scan(heap, index, SnapshotAny);
  index_rescan(scan, nullptr, 0, nullptr, 0);
  while (index->rd_indam->amgettuple(scan, ForwardScanDirection)) {
    const uint64_t row = translation.find(ItemPointerGetBlockNumber(&scan->xs_heaptid),
                                          ItemPointerGetOffsetNumber(&scan->xs_heaptid) - 1);
    if (row != Translation::kNotCopied) rows.push_back(row);
  }
  index_endscan(scan);
}

}  // namespace mmrel
