#include "mmrel/shims/internals/scans.h"

extern "C" {
#include "access/heapam.h"
}

namespace mmrel {

void open_scan_of_node(IndexScanState& node, void (*prepare)(IndexScanDesc)) {
  assert(node.iss_ScanDesc == nullptr && node.iss_NumOrderByKeys == 0);
  node.iss_ScanDesc = begin_index_scan(node.ss.ss_currentRelation, node.iss_RelationDesc,
                                       node.ss.ps.state->es_snapshot, node.iss_NumScanKeys);
#if PG_VERSION_NUM >= 180000
  node.iss_ScanDesc->instrument = &node.iss_Instrument;
#endif
  prepare(node.iss_ScanDesc);
  if (node.iss_NumRuntimeKeys == 0 || node.iss_RuntimeKeysReady) {
    index_rescan(node.iss_ScanDesc, node.iss_ScanKeys, node.iss_NumScanKeys, nullptr, 0);
  }
}

bool offer_null_tuple(IndexScanDesc scan) {
  assert(scan->xs_want_itup);
  if (scan->xs_snapshot->snapshot_type == SNAPSHOT_NON_VACUUMABLE) return false;
  if (scan->xs_itup == nullptr) {
    Datum values[INDEX_MAX_KEYS] = {};
    bool nulls[INDEX_MAX_KEYS];
    std::ranges::fill(nulls, true);
    scan->xs_itupdesc = RelationGetDescr(scan->indexRelation);
    scan->xs_itup =
        index_form_tuple_context(scan->xs_itupdesc, values, nulls, GetMemoryChunkContext(scan));
  }
  return true;
}

void find_chain_roots(TableScanDesc heap_scan,
                      std::span<OffsetNumber, MaxHeapTuplesPerPage> roots) {
  const Buffer buffer = reinterpret_cast<HeapScanDesc>(heap_scan)->rs_cbuf;
  assert(BufferIsValid(buffer));
  LockBuffer(buffer, BUFFER_LOCK_SHARE);
  heap_get_root_tuples(BufferGetPage(buffer), roots.data());
  LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
}

}  // namespace mmrel
