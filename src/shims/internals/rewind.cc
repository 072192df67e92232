#include "mmrel/shims/internals/rewind.h"

extern "C" {
#include "executor/execPartition.h"
#include "utils/tuplestore.h"
}

namespace mmrel {
namespace {

// The server keeps this structure of a Function Scan to nodeFunctionscan.c.
struct ScannedFunction {
  SetExprState* call;
  TupleDesc row_type;
  int column_count;
  Tuplestorestate* rows;
  int64 row_count;
  TupleTableSlot* slot;
};

// A node whose inputs are marked as changed drops what it has kept of their rows, and leaves it to
// them to rescan themselves. The marks are removed when the inputs' turn comes.
void rescan_without_inputs(PlanState& node) {
  for_each_input(node,
                 [](PlanState& input) { input.chgParam = bms_add_member(input.chgParam, 0); });
  ExecReScan(&node);
}

void end_table_scan(ScanState& scan) {
  if (scan.ss_currentScanDesc != nullptr)
    table_endscan(std::exchange(scan.ss_currentScanDesc, nullptr));
}

void end_tuple_store(Tuplestorestate*& store) {
  if (store != nullptr) tuplestore_end(std::exchange(store, nullptr));
}

void rewind_modify_table(ModifyTableState& modify) {
  EvalPlanQualEnd(&modify.mt_epqstate);
  modify.mt_done = false;
  modify.fireBSTriggers = true;
}

void rewind_function_scan(FunctionScanState& scan) {
  for (ScannedFunction& function :
       std::span(reinterpret_cast<ScannedFunction*>(scan.funcstates), scan.nfuncs)) {
    end_tuple_store(function.rows);
    function.row_count = -1;
  }
}

// A rescan would keep the sorts, which were begun for the last run's LIMIT. The node prepares its
// keys again when it begins the first.
void end_sorts(IncrementalSortState& sort) {
  for (Tuplesortstate** state : {&sort.fullsort_state, &sort.prefixsort_state}) {
    if (*state != nullptr) tuplesort_end(std::exchange(*state, nullptr));
  }
  if (sort.presorted_keys == nullptr) return;
  const int count = castNode(IncrementalSort, sort.ss.ps.plan)->nPresortedCols;
  for (const PresortedKeyData& key : std::span(sort.presorted_keys, count)) pfree(key.fcinfo);
  pfree(std::exchange(sort.presorted_keys, nullptr));
}

void start_cte_scan(CteScanState& scan) {
  Tuplestorestate*& store = scan.leader->cte_table;
  assert((store == nullptr) == (scan.leader == &scan));
  if (scan.leader == &scan) {
    store = tuplestore_begin_heap(true, false, work_mem);
    tuplestore_set_eflags(store, scan.eflags);
  } else {
    scan.readptr = tuplestore_alloc_read_pointer(store, scan.eflags);
  }
}

// Newer servers begin this scan when they first need it.
void start_bitmap_scan([[maybe_unused]] ScanState& scan) {
#if PG_VERSION_NUM < 170000
  scan.ss_currentScanDesc =
      table_beginscan_bm(scan.ss_currentRelation, scan.ps.state->es_snapshot, 0, nullptr);
#endif
}

}  // namespace

bool can_rewind(const Plan& plan) {
  switch (nodeTag(&plan)) {
    case T_Agg:
    case T_Append:
    case T_BitmapAnd:
    case T_BitmapHeapScan:
    case T_BitmapIndexScan:
    case T_BitmapOr:
    case T_CteScan:
    case T_FunctionScan:
    case T_Group:
    case T_Hash:
    case T_HashJoin:
    case T_IncrementalSort:
    case T_IndexOnlyScan:
    case T_IndexScan:
    case T_Limit:
    case T_LockRows:
    case T_Material:
    case T_MergeAppend:
    case T_ModifyTable:
    case T_NestLoop:
    case T_ProjectSet:
    case T_RecursiveUnion:
    case T_Result:
    case T_SeqScan:
    case T_Sort:
    case T_SubqueryScan:
    case T_TidScan:
    case T_Unique:
    case T_ValuesScan:
    case T_WindowAgg:
    case T_WorkTableScan:
      return true;
    default:
      return false;
  }
}

void rewind_node(PlanState& node) {
  if (node.chgParam != nullptr) bms_free(std::exchange(node.chgParam, nullptr));
  switch (nodeTag(&node)) {
    case T_IndexScanState:
      castNode(IndexScanState, &node)->iss_RuntimeKeysReady = false;
      return;
    case T_IndexOnlyScanState: {
      auto* scan = castNode(IndexOnlyScanState, &node);
      scan->ioss_RuntimeKeysReady = false;
      if (BufferIsValid(scan->ioss_VMBuffer))
        ReleaseBuffer(std::exchange(scan->ioss_VMBuffer, InvalidBuffer));
      return;
    }
    case T_BitmapIndexScanState:
      castNode(BitmapIndexScanState, &node)->biss_RuntimeKeysReady = false;
      return;
    case T_ModifyTableState:
      return rewind_modify_table(*castNode(ModifyTableState, &node));
    case T_LockRowsState:
      return EvalPlanQualEnd(&castNode(LockRowsState, &node)->lr_epqstate);
    case T_LimitState:
      castNode(LimitState, &node)->lstate = LIMIT_INITIAL;
      return;
    case T_CteScanState:
      castNode(CteScanState, &node)->eof_cte = false;
      return;
    case T_SeqScanState:
    case T_TidScanState:
      end_table_scan(reinterpret_cast<ScanState&>(node));
      break;
    case T_FunctionScanState:
      rewind_function_scan(*castNode(FunctionScanState, &node));
      break;
    case T_IncrementalSortState:
      end_sorts(*castNode(IncrementalSortState, &node));
      break;
    case T_WindowAggState:
      end_tuple_store(castNode(WindowAggState, &node)->buffer);
      break;
    case T_HashJoinState:
      castNode(HashJoinState, &node)->hj_OuterNotEmpty = false;
      break;
    default:
      if (const PartitionPruneState* pruning = prune_state_of(node))
        node.chgParam = bms_copy(pruning->execparamids);
  }
  rescan_without_inputs(node);
}

bool is_worth_compiling(const ValuesScanState& scan) {
  constexpr int kMostRows = 32;
  return scan.array_len <= kMostRows && scan.curr_idx == scan.array_len;
}

void compile_rows(ValuesScanState& scan) {
  for (int row = 0; row < scan.array_len; row++) {
    if (scan.exprstatelists[row] == NIL)
      scan.exprstatelists[row] = ExecInitExprList(scan.exprlists[row], &scan.ss.ps);
  }
}

bool needs_reopening(const PlanState& node) {
  return IsA(&node, CteScanState) || IsA(&node, RecursiveUnionState) ||
         IsA(&node, BitmapHeapScanState);
}

void close_node(PlanState& node) {
  if (auto* scan = node_if<CteScanState>(&node, T_CteScanState)) {
    end_tuple_store(scan->cte_table);
  } else if (auto* recursion = node_if<RecursiveUnionState>(&node, T_RecursiveUnionState)) {
    end_tuple_store(recursion->working_table);
    end_tuple_store(recursion->intermediate_table);
  } else {
    end_table_scan(castNode(BitmapHeapScanState, &node)->ss);
  }
}

void reopen_node(PlanState& node) {
  if (auto* scan = node_if<CteScanState>(&node, T_CteScanState)) {
    start_cte_scan(*scan);
  } else if (auto* recursion = node_if<RecursiveUnionState>(&node, T_RecursiveUnionState)) {
    recursion->working_table = tuplestore_begin_heap(false, false, work_mem);
    recursion->intermediate_table = tuplestore_begin_heap(false, false, work_mem);
  } else {
    start_bitmap_scan(castNode(BitmapHeapScanState, &node)->ss);
  }
}

}  // namespace mmrel
