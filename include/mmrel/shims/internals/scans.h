// Access to the private state of the server's scans.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "access/htup_details.h"
}

namespace mmrel {

// Opens the scan of a stock Index Scan node, as the node would when first asked for a row, and
// calls prepare(scan) before the keys are set. The node must have no ordering operators.
void open_scan_of_node(IndexScanState& node, void (*prepare)(IndexScanDesc));

// WHERE CURRENT OF looks for a node that has the table as its relation, and takes the row from that
// node's scan slot. So a node that passes on the rows of a scan must pass on their identity too.
inline void copy_current_row_id(const ScanState& from, ScanState& to) {
  to.ss_ScanTupleSlot->tts_tid = from.ss_ScanTupleSlot->tts_tid;
  to.ss_ScanTupleSlot->tts_tableOid = from.ss_ScanTupleSlot->tts_tableOid;
}

// Takes the relation that the server opened for a node, so that WHERE CURRENT OF does not mistake
// the node for a scan of it. The executor still closes the relation.
inline Relation take_scan_relation(ScanState& node) {
  return std::exchange(node.ss_currentRelation, nullptr);
}

// Gives an index-only scan a tuple of nulls, for an index that returns no columns. Such a scan is
// planned when the query needs no column, so any tuple will do. False for the planner's own scan,
// which wants a real tuple to refine an estimate, and can do without one.
bool offer_null_tuple(IndexScanDesc scan);

// Stores the offset of the root of each tuple's HOT chain, for the current page of a heap scan.
void find_chain_roots(TableScanDesc heap_scan, std::span<OffsetNumber, MaxHeapTuplesPerPage> roots);

}  // namespace mmrel
