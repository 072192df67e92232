#include "mmrel/access/order/heap_order.h"

extern "C" {
#include "access/heapam.h"
}

namespace mmrel {
namespace {

// The slots of a table that has only been inserted into, in order.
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
      const Buffer buffer = reinterpret_cast<HeapScanDesc>(scan)->rs_cbuf;
      LockBuffer(buffer, BUFFER_LOCK_SHARE);
      heap_get_root_tuples(BufferGetPage(buffer), roots);
      LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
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
