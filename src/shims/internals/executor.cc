#include "mmrel/shims/internals/executor.h"

#include "mmrel/shims/internals/rewind.h"

extern "C" {
#include "commands/trigger.h"
#include "partitioning/partdesc.h"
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
TupleTableSlot* null_row_of([[maybe_unused]] const ResultRelInfo& result) {
#if PG_VERSION_NUM >= 180000
  return result.ri_AllNullSlot;
#else
  return nullptr;
#endif
}

void add_nodes_from(PlanState& node, Vector<PlanState*>& nodes) {
  nodes.push_back(&node);
  for_each_input(node, [&](PlanState& input) { add_nodes_from(input, nodes); });
}

Vector<PlanState*> nodes_of(const QueryDesc& query) {
  Vector<PlanState*> nodes(memory_in(query.estate->es_query_cxt));
  add_nodes_from(*query.planstate, nodes);
  for (PlanState* subquery : Members<PlanState*>(query.estate->es_subplanstates)) {
    if (subquery != nullptr) add_nodes_from(*subquery, nodes);
  }
  return nodes;
}

bool is_partitioned(Relation table) {
  return table != nullptr && table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE;
}

std::span<Relation> tables_of(const EState& estate) {
  return {estate.es_relations, estate.es_range_table_size};
}

// Whether the node is testing a row again that another transaction has changed, or has done so.
bool has_rechecked(PlanState& node) {
  if (const auto* modify = node_if<ModifyTableState>(&node, T_ModifyTableState))
    return modify->mt_epqstate.recheckestate != nullptr;
  const auto* locker = node_if<LockRowsState>(&node, T_LockRowsState);
  return locker != nullptr && locker->lr_epqstate.recheckestate != nullptr;
}

}  // namespace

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

RewindableExecutor::RewindableExecutor(const QueryDesc& query, const RewindRules& rules)
    : rules_(rules),
      estate_(query.estate),
      result_type_(query.tupDesc),
      nodes_(nodes_of(query)),
      partitions_({nodes_.data(), nodes_.size()}, rules.is_predictable),
      index_nodes_(memory_in(memory())),
      custom_nodes_(memory_in(memory())),
      nodes_to_reopen_(memory_in(memory())),
      lists_to_compile_(memory_in(memory())),
      first_parameters_(memory_in(memory())),
      constant_slots_(memory_in(memory())),
      targets_(memory_in(memory())),
      relations_(memory()),
      descriptors_(memory()),
      slots_(memory_in(memory())),
      locks_(memory_in(memory())) {
  assert(CurrentMemoryContext == memory());
  for (PlanState* node : nodes_) {
    if (IsA(node, CustomScanState)) custom_nodes_.push_back(&rules.custom_node(*node));
    if (const IndexNode scan = index_node_of(*node); scan.index != nullptr)
      index_nodes_.push_back(scan);
    if (!needs_reopening(*node)) continue;
    const auto* scan = node_if<CteScanState>(node, T_CteScanState);
    const bool is_leader = scan != nullptr && scan->leader == scan;
    nodes_to_reopen_.insert(is_leader ? nodes_to_reopen_.begin() : nodes_to_reopen_.end(), node);
  }
  first_parameters_.assign(estate_->es_param_exec_vals,
                           estate_->es_param_exec_vals + list_length(statement()->paramExecTypes));
  for (TupleTableSlot* slot : Members<TupleTableSlot*>(estate_->es_tupleTable)) {
    if (!TTS_EMPTY(slot)) constant_slots_.push_back(slot);
  }
}

RewindableExecutor::IndexNode RewindableExecutor::index_node_of(PlanState& node) const {
  if (const auto* scan = node_if<IndexScanState>(&node, T_IndexScanState))
    return {&node, scan->iss_RelationDesc, scan->iss_ScanDesc};
  if (const auto* scan = node_if<IndexOnlyScanState>(&node, T_IndexOnlyScanState))
    return {&node, scan->ioss_RelationDesc, scan->ioss_ScanDesc};
  if (const auto* scan = node_if<BitmapIndexScanState>(&node, T_BitmapIndexScanState))
    return {&node, scan->biss_RelationDesc, scan->biss_ScanDesc};
  if (!IsA(&node, CustomScanState)) return {&node, nullptr, nullptr};
  const RewindableNode& custom = rules_.custom_node(node);
  return {&node, custom.index(), custom.index_scan()};
}

// Counts what the server opens only when it first needs it. None of that is closed before the end,
// so an equal count means that nothing has been added.
size_t RewindableExecutor::count_lazy_resources() {
  size_t count = list_length(estate_->es_tupleTable) +
                 list_length(estate_->es_tuple_routing_result_relations) +
                 list_length(estate_->es_trig_target_relations);
  for (const ResultRelInfo* target : Members<ResultRelInfo*>(estate_->es_opened_result_relations))
    count += target->ri_NumIndices;
  for (IndexNode& node : index_nodes_) {
    if (node.scan == nullptr) node = index_node_of(*node.state);
    count += node.scan != nullptr ? 1 : 0;
  }
  return count;
}

// A recheck shares the state of pruning with its executor, and leaves pointers to its own in it.
bool RewindableExecutor::has_only_known_writes() const {
  if (only_reads(*statement())) return true;
  return std::ranges::all_of(nodes_, [&](PlanState* node) {
    if (estate_->es_partition_directory != nullptr && has_rechecked(*node)) return false;
    const auto* modify = node_if<ModifyTableState>(node, T_ModifyTableState);
    return modify == nullptr || (modify->mt_transition_capture == nullptr &&
                                 modify->mt_oc_transition_capture == nullptr &&
                                 (modify->mt_partition_tuple_routing == nullptr ||
                                  partitions_.predicts_routing_of(*modify)));
  });
}

RewindableExecutor::Resources RewindableExecutor::collect_resources() {
  if (!has_only_known_writes()) return Resources::kUnknown;
  const size_t count = count_lazy_resources();
  if (std::exchange(lazy_resources_, count) == count) return Resources::kAsBefore;
  if (estate_->es_trig_target_relations != NIL) return Resources::kUnknown;
  take_stock_pins();
  collect_relations();
  collect_slots();
  const auto is_known = [&](Relation relation) {
    return relation->rd_index == nullptr || rules_.is_known_index(relation);
  };
  return std::ranges::all_of(relations(), is_known) ? Resources::kChanged : Resources::kUnknown;
}

void RewindableExecutor::collect_relations() {
  relations_.clear();
  targets_.clear();
  locks_.clear();
  for (Relation table : tables_of(*estate_)) {
    if (table == nullptr) continue;
    // The directory pins each table once. Looking all of them up settles which ones it has.
    if (estate_->es_partition_directory != nullptr && is_partitioned(table) &&
        std::ranges::count(relations(), table) == 0) {
      PartitionDirectoryLookup(estate_->es_partition_directory, table);
      relations_.add(table);
    }
    relations_.add(table);
  }
  // Returns whether the relation is new among the locked.
  const auto add_locked = [&](Relation relation, LOCKMODE mode) {
    const auto is_same = [&](const Lock& lock) {
      return lock.relation == RelationGetRelid(relation) && lock.mode == mode;
    };
    relations_.add(relation);
    if (std::ranges::any_of(locks_, is_same)) return false;
    locks_.push_back({RelationGetRelid(relation), mode});
    return true;
  };
  for (const IndexNode& node : index_nodes_) {
    const Index table = reinterpret_cast<Scan*>(node.state->plan)->scanrelid;
    add_locked(node.index, exec_rt_fetch(table, estate_)->rellockmode);
    if (node.scan != nullptr) relations_.add(node.index);
  }
  for (ResultRelInfo* target : Members<ResultRelInfo*>(estate_->es_opened_result_relations))
    targets_.push_back(target);
  for (ResultRelInfo* target :
       Members<ResultRelInfo*>(estate_->es_tuple_routing_result_relations)) {
    targets_.push_back(target);
    add_locked(target->ri_RelationDesc, RowExclusiveLock);
  }
  // After each run the server unlocks a written table's indexes, but not those that it scans.
  server_would_lock_again_ = false;
  for (const ResultRelInfo* target : targets_) {
    for (Relation index : std::span(target->ri_IndexRelationDescs, target->ri_NumIndices))
      server_would_lock_again_ |= add_locked(index, RowExclusiveLock);
  }
}

void RewindableExecutor::collect_slots() {
  slots_.clear();
  descriptors_.clear();
  for (TupleTableSlot* slot : Members<TupleTableSlot*>(estate_->es_tupleTable)) {
    const auto has_it_for_nulls = [&](const ResultRelInfo* target) {
      return null_row_of(*target) == slot;
    };
    if (std::ranges::count(constant_slots_, slot) == 0 &&
        std::ranges::none_of(targets_, has_it_for_nulls)) {
      slots_.push_back(slot);
    }
    TupleDesc descriptor = slot->tts_tupleDescriptor;
    if (descriptor != nullptr && descriptor->tdrefcount >= 0) descriptors_.add(descriptor);
  }
}

void RewindableExecutor::rewind_nodes() {
  MemoryContext outer = MemoryContextSwitchTo(memory());
  for (TupleTableSlot* slot : slots_) {
    if (!TTS_EMPTY(slot)) ExecClearTuple(slot);
  }
  for (RewindableNode* node : custom_nodes_) node->finish_run();
  for (PlanState* node : nodes_) {
    auto* list = has_run_again_ ? nullptr : node_if<ValuesScanState>(node, T_ValuesScanState);
    if (list != nullptr && is_worth_compiling(*list)) lists_to_compile_.push_back(list);
    rewind_node(*node);
  }
  for (ExprContext* context : Members<ExprContext*>(estate_->es_exprcontexts)) {
    if (context->ecxt_callbacks != nullptr || !context->ecxt_per_tuple_memory->isReset)
      ReScanExprContext(context);
  }
  MemoryContextSwitchTo(outer);
}

void RewindableExecutor::park(QueryDesc& query) {
  assert(query.estate == estate_ && lazy_resources_);
  for (PlanState* node : nodes_to_reopen_) close_node(*node);
  if (std::exchange(has_stock_pins_, false)) {
    std::ranges::for_each(descriptors_.repeated(), DecrTupleDescRefCount);
    std::ranges::for_each(relations_.repeated(), RelationDecrementReferenceCount);
    UnregisterSnapshot(estate_->es_snapshot);
    UnregisterSnapshot(estate_->es_crosscheck_snapshot);
  }
  std::ranges::for_each(descriptors_.distinct(), DecrTupleDescRefCount);
  std::ranges::for_each(relations(), RelationDecrementReferenceCount);
  // This spares later runs a walk over the nodes to shut them down, which only parallel and foreign
  // scans need.
  estate_->es_top_eflags |= EXEC_FLAG_BACKWARD;

  MemoryContextSetParent(memory(), GetMemoryChunkContext(statement()));
  query.estate = nullptr;
  query.planstate = nullptr;
  query.tupDesc = nullptr;
  query.totaltime = nullptr;
}

void RewindableExecutor::take_stock_pins() {
  if (std::exchange(has_stock_pins_, true)) return;
  std::ranges::for_each(relations_.repeated(), RelationIncrementReferenceCount);
  std::ranges::for_each(descriptors_.repeated(), IncrTupleDescRefCount);
  RegisterSnapshot(estate_->es_snapshot);
  RegisterSnapshot(estate_->es_crosscheck_snapshot);
}

// The server will release locks as if this run had taken each as often as a first run does.
void RewindableExecutor::prepare_to_end() {
  take_stock_pins();
  if (has_run_again_) take_locks();
}

void RewindableExecutor::set_parameters(ParamListInfo parameters) const {
  estate_->es_param_list_info = parameters;
  for (ExprContext* context : Members<ExprContext*>(estate_->es_exprcontexts))
    context->ecxt_param_list_info = parameters;
}

// The plan cache has locked the partitioned tables.
Bitmapset* RewindableExecutor::predict_partitions(ParamListInfo parameters) {
  const auto for_partitioned_tables = [&](void (*change_pins)(Relation)) {
    for (Relation table : tables_of(*estate_)) {
      if (is_partitioned(table)) change_pins(table);
    }
  };
  MemoryContextSetParent(memory(), CurrentMemoryContext);
  for_partitioned_tables(RelationIncrementReferenceCount);
  set_parameters(parameters);
  Bitmapset* choice = partitions_.predicted_choice();
  for (ExprContext* context : Members<ExprContext*>(estate_->es_exprcontexts)) {
    if (!context->ecxt_per_tuple_memory->isReset) ReScanExprContext(context);
  }
  for_partitioned_tables(RelationDecrementReferenceCount);
  MemoryContextSetParent(memory(), GetMemoryChunkContext(statement()));
  return choice;
}

void RewindableExecutor::take_locks() const {
  assert(lock_order::may_take_heavyweight_lock());
  for (const auto& [relation, mode] : locks_) LockRelationOid(relation, mode);
}

void RewindableExecutor::unpark(QueryDesc& query) {
  assert(memory()->parent == GetMemoryChunkContext(statement()));
  assert(query.plannedstmt == statement() && query.estate == nullptr);
  MemoryContextSetParent(memory(), CurrentMemoryContext);
  for (Relation relation : relations()) {
    assert(CheckRelationLockedByMe(relation, AccessShareLock, true));
    RelationIncrementReferenceCount(relation);
    // Opening a temporary table sets this flag, which keeps the transaction from being prepared.
    if (RelationUsesLocalBuffers(relation)) MyXactFlags |= XACT_FLAGS_ACCESSEDTEMPNAMESPACE;
  }
  std::ranges::for_each(descriptors_.distinct(), IncrTupleDescRefCount);

  MemoryContext outer = MemoryContextSwitchTo(memory());
  renew_estate(query);
  for (const IndexNode& node : index_nodes_) renew_index_scan(node);
  for (RewindableNode* node : custom_nodes_) node->start_run();
  for (PlanState* node : nodes_to_reopen_) reopen_node(*node);
  // This waits for the second run, so that a plan that runs once does not pay for it.
  for (; !lists_to_compile_.empty(); lists_to_compile_.pop_back())
    compile_rows(*lists_to_compile_.back());
  has_run_again_ = true;
  MemoryContextSwitchTo(outer);
}

void RewindableExecutor::renew_estate(QueryDesc& query) const {
  EState& estate = *estate_;
  estate.es_sourceText = query.sourceText;
  estate.es_queryEnv = query.queryEnv;
  set_parameters(query.params);
  std::ranges::copy(first_parameters_, estate.es_param_exec_vals);
  if (!only_reads(*statement())) estate.es_output_cid = GetCurrentCommandId(true);
  // The QueryDesc has registered these, and outlasts the run.
  estate.es_snapshot = query.snapshot;
  estate.es_crosscheck_snapshot = query.crosscheck_snapshot;
  estate.es_finished = false;
  forget_processed_rows(estate);
  if ((estate.es_top_eflags & EXEC_FLAG_SKIP_TRIGGERS) == 0) AfterTriggerBeginQuery();
  query.estate = estate_;
  query.planstate = nodes_.front();
  query.tupDesc = result_type_;
}

// A stock node restarts its scan by itself only if it has keys to compute.
void RewindableExecutor::renew_index_scan(const IndexNode& node) const {
  if (node.scan == nullptr) return;
  node.scan->xs_snapshot = estate_->es_snapshot;
  if (const auto* bitmap = node_if<BitmapIndexScanState>(node.state, T_BitmapIndexScanState)) {
    if (bitmap->biss_NumRuntimeKeys + bitmap->biss_NumArrayKeys == 0) ExecReScan(node.state);
    return;
  }
  rules_.restart_fetch(*node.scan->xs_heapfetch);
  const auto* scan = node_if<IndexScanState>(node.state, T_IndexScanState);
  const auto* only_scan = node_if<IndexOnlyScanState>(node.state, T_IndexOnlyScanState);
  if ((scan != nullptr && scan->iss_NumRuntimeKeys == 0) ||
      (only_scan != nullptr && only_scan->ioss_NumRuntimeKeys == 0)) {
    ExecReScan(node.state);
  }
}

}  // namespace mmrel
