#include "mmrel/shims/internals/executor.h"

extern "C" {
#include "commands/trigger.h"
}

namespace mmrel {

namespace {

void forget_processed_rows(EState& estate) {
  estate.es_processed = 0;
#if PG_VERSION_NUM >= 160000
  estate.es_total_processed = 0;
#endif
}

// The row of nulls that RETURNING uses for a missing old or new row, or null if none was needed.
// The server fills it only when it creates it.
TupleTableSlot* null_row_of([[maybe_unused]] const ResultRelInfo& result) {
#if PG_VERSION_NUM >= 180000
  return result.ri_AllNullSlot;
#else
  return nullptr;
#endif
}

}  // namespace

bool can_rewind(const PlannedStmt& statement) {
  if (statement.subplans != NIL || statement.appendRelations != NIL ||
      statement.parallelModeNeeded || statement.jitFlags != 0 ||
      statement.commandType == CMD_MERGE || !statement.canSetTag) {
    return false;
  }
  for (const Plan* plan = statement.planTree; plan != nullptr; plan = plan->lefttree) {
    const NodeTag tag = nodeTag(plan);
    if (tag == T_IndexScan) return true;
    if (tag != T_ModifyTable && tag != T_LockRows && tag != T_Limit && tag != T_Result)
      return false;
  }
  return statement.commandType == CMD_INSERT;
}

bool is_cached_plan(PlannedStmt* statement) {
  return strcmp(GetMemoryChunkContext(statement)->name, "CachedPlan") == 0;
}

void* find_reset_callback(MemoryContext context, MemoryContextCallbackFunction function) {
  for (const MemoryContextCallback* callback = context->reset_cbs; callback != nullptr;
       callback = callback->next) {
    if (callback->func == function) return callback->arg;
  }
  return nullptr;
}

void RewindableExecutor::park(QueryDesc& query) {
  assert(locks_.is_complete);
  assert(query.estate == estate_ && relations_.is_complete && descriptors_.is_complete);
  for (TupleTableSlot* slot : Members<TupleTableSlot*>(estate_->es_tupleTable)) {
    if (!TTS_EMPTY(slot)) ExecClearTuple(slot);
  }
  for (ExprContext* context : Members<ExprContext*>(estate_->es_exprcontexts))
    ReScanExprContext(context);
  for (TupleDesc descriptor : descriptors_.items) DecrTupleDescRefCount(descriptor);
  for (Relation relation : relations_.items) RelationDecrementReferenceCount(relation);
  UnregisterSnapshot(estate_->es_snapshot);
  UnregisterSnapshot(estate_->es_crosscheck_snapshot);

  MemoryContextSetParent(estate_->es_query_cxt, GetMemoryChunkContext(statement_));
  query.estate = nullptr;
  query.planstate = nullptr;
  query.tupDesc = nullptr;
  query.totaltime = nullptr;
}

void RewindableExecutor::unpark() {
  assert(estate_->es_query_cxt->parent == GetMemoryChunkContext(statement_));
  MemoryContextSetParent(estate_->es_query_cxt, CurrentMemoryContext);
  for (Relation relation : relations_.items) {
    assert(CheckRelationLockedByMe(relation, AccessShareLock, true));
    RelationIncrementReferenceCount(relation);
    // Opening a temporary table sets this flag, which keeps the transaction from being prepared.
    if (RelationUsesLocalBuffers(relation)) MyXactFlags |= XACT_FLAGS_ACCESSEDTEMPNAMESPACE;
  }
  for (TupleDesc descriptor : descriptors_.items) IncrTupleDescRefCount(descriptor);
}

void RewindableExecutor::rewind(QueryDesc& query) {
  assert(query.plannedstmt == statement_ && query.estate == nullptr);
  MemoryContext outer = MemoryContextSwitchTo(estate_->es_query_cxt);
  renew_estate(query);
  for (PlanState* node = top_; node != nullptr; node = node->lefttree) rewind_node(*node);
  MemoryContextSwitchTo(outer);
}

void RewindableExecutor::lock_indexes() const {
  assert(lock_order::may_take_heavyweight_lock());
  for (const auto& [index, mode] : locks_.items) LockRelationOid(index, mode);
}

// After each run the server unlocks a written table's indexes, but not the index that it scans.
bool RewindableExecutor::server_would_lock_again() const {
  const auto& locks = locks_.items;
  if (statement_->commandType == CMD_INSERT) return !locks.empty();
  return !locks.empty() && std::ranges::any_of(locks, [&](const IndexLock& lock) {
    return lock.index != locks.back().index;
  });
}

void RewindableExecutor::renew_estate(QueryDesc& query) const {
  EState& estate = *estate_;
  estate.es_sourceText = query.sourceText;
  estate.es_queryEnv = query.queryEnv;
  estate.es_param_list_info = query.params;
  for (ExprContext* context : Members<ExprContext*>(estate.es_exprcontexts)) {
    context->ecxt_param_list_info = query.params;
  }
  if (!only_reads(*statement_)) estate.es_output_cid = GetCurrentCommandId(true);
  estate.es_snapshot = RegisterSnapshot(query.snapshot);
  estate.es_crosscheck_snapshot = RegisterSnapshot(query.crosscheck_snapshot);
  estate.es_finished = false;
  forget_processed_rows(estate);
  if ((estate.es_top_eflags & EXEC_FLAG_SKIP_TRIGGERS) == 0) AfterTriggerBeginQuery();
  query.estate = estate_;
  query.planstate = top_;
  query.tupDesc = result_type_;
}

// Resets the node, so that it starts like a new one when it is first asked for a row.
void RewindableExecutor::rewind_node(PlanState& node) const {
  if (auto* modify = node_if<ModifyTableState>(&node, T_ModifyTableState)) {
    modify->mt_done = false;
    modify->fireBSTriggers = true;
    if (TupleTableSlot* nulls = null_row_of(*modify->resultRelInfo)) ExecStoreAllNullTuple(nulls);
  } else if (auto* limit = node_if<LimitState>(&node, T_LimitState)) {
    limit->lstate = LIMIT_INITIAL;
  } else if (auto* result = node_if<ResultState>(&node, T_ResultState)) {
    result->rs_done = false;
    result->rs_checkqual = result->resconstantqual != nullptr;
  } else if (auto* scan = node_if<IndexScanState>(&node, T_IndexScanState)) {
    scan->iss_RuntimeKeysReady = false;
    if (scan->iss_ScanDesc == nullptr) return;
    IndexScanDescData& open = *scan->iss_ScanDesc;
    open.xs_snapshot = estate_->es_snapshot;
    table_index_fetch_end(open.xs_heapfetch);
    open.xs_heapfetch = table_index_fetch_begin(open.heapRelation);
    if (scan->iss_NumRuntimeKeys == 0) ExecReScan(&node);
  }
}

bool RewindableExecutor::collect_resources(bool (*is_known_index)(Relation)) {
  relations_.clear();
  descriptors_.clear();
  locks_.clear();
  bool is_known = estate_->es_trig_target_relations == NIL;
  for (Relation table : std::span(estate_->es_relations, estate_->es_range_table_size)) {
    if (table != nullptr) relations_.add(table);
  }
  const auto add_index = [&](Relation index, LOCKMODE mode) {
    is_known = is_known && is_known_index(index);
    relations_.add(index);
    locks_.add({RelationGetRelid(index), mode});
  };
  for (const ResultRelInfo* result : Members<ResultRelInfo*>(estate_->es_opened_result_relations)) {
    for (Relation index : std::span(result->ri_IndexRelationDescs, result->ri_NumIndices)) {
      add_index(index, RowExclusiveLock);
    }
  }
  for (PlanState* node = top_; node != nullptr; node = node->lefttree) {
    if (auto* modify = node_if<ModifyTableState>(node, T_ModifyTableState)) {
      is_known = is_known && modify->mt_transition_capture == nullptr &&
                 modify->mt_oc_transition_capture == nullptr;
      EvalPlanQualEnd(&modify->mt_epqstate);
    } else if (auto* locker = node_if<LockRowsState>(node, T_LockRowsState)) {
      EvalPlanQualEnd(&locker->lr_epqstate);
    } else if (auto* scan = node_if<IndexScanState>(node, T_IndexScanState)) {
      const Index table = reinterpret_cast<Scan*>(node->plan)->scanrelid;
      add_index(scan->iss_RelationDesc, exec_rt_fetch(table, estate_)->rellockmode);
      if (scan->iss_ScanDesc != nullptr) relations_.add(scan->iss_RelationDesc);
    }
  }
  for (const TupleTableSlot* slot : Members<TupleTableSlot*>(estate_->es_tupleTable)) {
    TupleDesc descriptor = slot->tts_tupleDescriptor;
    if (descriptor != nullptr && descriptor->tdrefcount >= 0) descriptors_.add(descriptor);
  }
  return is_known && relations_.is_complete && descriptors_.is_complete && locks_.is_complete;
}

}  // namespace mmrel
