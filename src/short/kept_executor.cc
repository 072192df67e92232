// clang-format off
#include <boost/container/flat_map.hpp>
#include <boost/container/static_vector.hpp>
// clang-format on
#include "mmrel/short/kept_executor.h"

#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/short/reusable.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "catalog/objectaccess.h"
#include "commands/trigger.h"
#include "utils/inval.h"
}

namespace mmrel {
namespace {

constexpr size_t kMostKeptExecutors = 512;
// Each run may leave a little behind, as may other extensions' hooks.
constexpr size_t kMostBytesOfExecutor = size_t{160} * 1024;

// What does not fit makes it incomplete.
template <typename T, size_t kCapacity>
struct ShortList {
  void add(T item) {
    is_complete = is_complete && items.size() < kCapacity;
    if (is_complete) items.push_back(item);
  }
  void clear() {
    items.clear();
    is_complete = true;
  }

  boost::container::static_vector<T, kCapacity> items;
  bool is_complete = true;
};

using Functions = ShortList<Oid, 64>;

// What a run has to have in common with the one that the executor was set up for.
struct Circumstances {
  Circumstances(const QueryDesc& query, int its_flags)
      : era(Era::now()),
        user(GetUserId()),
        flags(its_flags),
        tracked_functions(pgstat_track_functions),
        compile_parameter(query.params != nullptr ? query.params->paramCompile : nullptr) {}
  bool operator==(const Circumstances&) const = default;

  Era era;
  Oid user;
  int flags;
  int tracked_functions;
  ParamCompileHook compile_parameter;
};

// A chain of nodes that can be wound back, over a single relation.
bool has_short_plan(const PlannedStmt& statement) {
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

bool only_reads(const PlannedStmt& statement) {
  return statement.commandType == CMD_SELECT && statement.rowMarks == NIL;
}

// The server's own start has the checks and the set-up for any other run.
bool is_plain_run(const QueryDesc& query, int flags) {
  return (flags & ~EXEC_FLAG_SKIP_TRIGGERS) == 0 && query.instrument_options == 0 &&
         (only_reads(*query.plannedstmt) || !(XactReadOnly || IsInParallelMode()));
}

// An index takes its operators to depend on nothing but their operands, whoever wrote them.
bool is_index_operator(Plan* plan, Oid function) {
  while (plan->lefttree != nullptr) plan = plan->lefttree;
  if (!IsA(plan, IndexScan)) return false;
  for (Node* condition : Members<Node*>(castNode(IndexScan, plan)->indexqual)) {
    const auto* call = node_if<OpExpr>(condition, T_OpExpr);
    if (call != nullptr && call->opfuncid == function) return true;
  }
  return false;
}

// A materialized view may be changed only at times, which the server checks as it starts.
bool has_reusable_target(PlanState* top) {
  const auto* modify = node_if<ModifyTableState>(top, T_ModifyTableState);
  if (modify == nullptr) return true;
  Relation table = modify->resultRelInfo->ri_RelationDesc;
  return table->rd_rel->relkind == RELKIND_RELATION && has_reusable_expressions(table);
}

class KeptExecutor;
using KeptExecutors =
    boost::container::flat_map<const PlannedStmt*, KeptExecutor*, std::less<>,
                               LocalAllocator<std::pair<const PlannedStmt*, KeptExecutor*>>>;

KeptExecutors& kept_executors() {
  static auto* const all = make_in<KeptExecutors>(TopMemoryContext, memory_in(TopMemoryContext));
  return *all;
}

// Those that have been compiled since the last executor began to start.
Functions latest_functions;
uint64_t started_executors = 0;

// Lives in the executor's memory, and is listed for as long as that does.
class KeptExecutor {
 public:
  KeptExecutor(const QueryDesc& query, const Circumstances& circumstances)
      : statement_(query.plannedstmt),
        estate_(query.estate),
        top_(query.planstate),
        result_type_(query.tupDesc),
        circumstances_(circumstances),
        functions_(latest_functions) {
    MemoryContextRegisterResetCallback(estate_->es_query_cxt, &on_deletion_);
    kept_executors().emplace(statement_, this);
  }

  static KeptExecutor* of(const PlannedStmt* statement) {
    const auto found = kept_executors().find(statement);
    return found != kept_executors().end() ? found->second : nullptr;
  }

  static KeptExecutor* owner_of(MemoryContext context) {
    for (const MemoryContextCallback* callback = context->reset_cbs; callback != nullptr;
         callback = callback->next) {
      if (callback->func == unlist) return static_cast<KeptExecutor*>(callback->arg);
    }
    return nullptr;
  }

  bool is_parked() const { return is_parked_; }
  void add_function(Oid function) { functions_.add(function); }

  // If it is out of date, it is deleted instead.
  bool resume(QueryDesc& query, int flags) {
    borrows_locks_ = locked_in_ == writer_generation();
    if (!borrows_locks_ && circumstances_.era == Era::now()) take_locks();
    if (circumstances_ != Circumstances(query, flags)) {
      MemoryContextDelete(estate_->es_query_cxt);
      return false;
    }
    // A plan that runs only once never pays for this. A refused executor stays parked, so that the
    // question is not asked again.
    if (!has_reusable_target_) has_reusable_target_ = has_reusable_target(top_);
    if (!*has_reusable_target_ || circumstances_.era != Era::now()) return false;

    // From here on an error cleans up as after any executor.
    is_parked_ = false;
    MemoryContextSetParent(estate_->es_query_cxt, CurrentMemoryContext);
    for (Relation relation : relations_.items) {
      RelationIncrementReferenceCount(relation);
      // As opening it would. Such a transaction cannot be prepared.
      if (RelationUsesLocalBuffers(relation)) MyXactFlags |= XACT_FLAGS_ACCESSEDTEMPNAMESPACE;
    }
    for (TupleDesc descriptor : descriptors_.items) IncrTupleDescRefCount(descriptor);

    check_permissions(*statement_);
    for (const Oid function : functions_.items) InvokeFunctionExecuteHook(function);
    MemoryContext outer = MemoryContextSwitchTo(estate_->es_query_cxt);
    renew_estate(query);
    for (PlanState* node = top_; node != nullptr; node = node->lefttree) wind_back(*node);
    MemoryContextSwitchTo(outer);
    // Taking a lock is how a transaction hears of what others have revoked or replaced.
    if (borrows_locks_ && server_would_lock_again()) AcceptInvalidationMessages();
    return true;
  }

  bool park(QueryDesc& query) {
    if (!list_holdings() || !is_worth_keeping()) {
      // The server's own end releases them as this run's.
      if (borrows_locks_) take_locks();
      return false;
    }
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
    locked_in_ = writer_generation();
    is_parked_ = true;
    query.estate = nullptr;
    query.planstate = nullptr;
    query.tupDesc = nullptr;
    query.totaltime = nullptr;
    return true;
  }

 private:
  struct IndexLock {
    Oid index;
    LOCKMODE mode;
  };

  static void unlist(void* executor) {
    kept_executors().erase(static_cast<KeptExecutor*>(executor)->statement_);
  }

  void take_locks() const {
    for (const auto& [index, mode] : locks_.items) LockRelationOid(index, mode);
  }

  // After each run it lets go of a written table's indexes, but not of the one that it scans.
  bool server_would_lock_again() const {
    const auto& locks = locks_.items;
    if (statement_->commandType == CMD_INSERT) return !locks.empty();
    return !locks.empty() && std::ranges::any_of(locks, [&](const IndexLock& lock) {
      return lock.index != locks.back().index;
    });
  }

  void renew_estate(QueryDesc& query) const {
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

  // Each node then starts as a new one does, when it is first asked for a row.
  void wind_back(PlanState& node) const {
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

  // Lists what the executor has pinned or locked. False if there may be more than it knows of.
  bool list_holdings() {
    relations_.clear();
    descriptors_.clear();
    locks_.clear();
    bool is_known = estate_->es_trig_target_relations == NIL;
    for (Relation table : std::span(estate_->es_relations, estate_->es_range_table_size)) {
      if (table != nullptr) relations_.add(table);
    }
    const auto add_index = [&](Relation index, LOCKMODE mode) {
      is_known = is_known && native_method_of(index) != nullptr;
      relations_.add(index);
      locks_.add({RelationGetRelid(index), mode});
    };
    for (const ResultRelInfo* result :
         Members<ResultRelInfo*>(estate_->es_opened_result_relations)) {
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

  // A trigger's function counts only once it has remembered something.
  bool has_reusable_triggers() {
    for (const ResultRelInfo* result :
         Members<ResultRelInfo*>(estate_->es_opened_result_relations)) {
      const int count = result->ri_TrigDesc != nullptr ? result->ri_TrigDesc->numtriggers : 0;
      for (const FmgrInfo& function : std::span(result->ri_TrigFunctions, count)) {
        if (function.fn_extra == nullptr ||
            std::ranges::count(checked_triggers_.items, function.fn_oid) > 0) {
          continue;
        }
        if (!is_reusable_function(function.fn_oid)) return false;
        checked_triggers_.add(function.fn_oid);
      }
    }
    return true;
  }

  bool is_worth_keeping() {
    for (; checked_functions_ < functions_.items.size(); checked_functions_++) {
      const Oid function = functions_.items[checked_functions_];
      if (!is_reusable_function(function) && !is_index_operator(statement_->planTree, function))
        return false;
    }
    return functions_.is_complete && has_reusable_triggers() && circumstances_.era == Era::now() &&
           MemoryContextMemAllocated(estate_->es_query_cxt, true) <= kMostBytesOfExecutor;
  }

  PlannedStmt* statement_;
  EState* estate_;
  PlanState* top_;
  TupleDesc result_type_;
  Circumstances circumstances_;
  MemoryContextCallback on_deletion_ = {unlist, this, nullptr};
  bool is_parked_ = false;

  Functions functions_;
  size_t checked_functions_ = 0;
  ShortList<Oid, 8> checked_triggers_;
  std::optional<bool> has_reusable_target_;

  // The pointers are good for the era. The plan cache locks the table, but not its indexes.
  ShortList<Relation, 24> relations_;
  ShortList<TupleDesc, 16> descriptors_;
  ShortList<IndexLock, 24> locks_;  // that of a scanned index is the last
  uint64_t locked_in_ = 0;
  bool borrows_locks_ = false;  // from an earlier run of the same transaction
};

bool is_cached(PlannedStmt* statement) {
  return strcmp(GetMemoryChunkContext(statement)->name, "CachedPlan") == 0;
}

bool uses_only_mmrel(const EState& estate) {
  return std::ranges::all_of(std::span(estate.es_relations, estate.es_range_table_size),
                             [](Relation table) { return table == nullptr || is_mmrel(table); });
}

}  // namespace

bool resume_executor(QueryDesc& query, int flags) {
  KeptExecutor* kept = KeptExecutor::of(query.plannedstmt);
  return kept != nullptr && kept->is_parked() && is_plain_run(query, flags) &&
         kept->resume(query, flags);
}

void start_executor(QueryDesc& query, int flags) {
  const Circumstances circumstances(query, flags);
  latest_functions.clear();
  const uint64_t number = ++started_executors;
  standard_ExecutorStart(&query, flags);
  // Compiling a domain's constraints can run other statements, which start the list anew.
  if (number == started_executors && has_short_plan(*query.plannedstmt) &&
      is_plain_run(query, flags) && uses_only_mmrel(*query.estate) &&
      is_cached(query.plannedstmt) && KeptExecutor::of(query.plannedstmt) == nullptr &&
      kept_executors().size() < kMostKeptExecutors) {
    make_in<KeptExecutor>(query.estate->es_query_cxt, query, circumstances);
  }
}

bool park_executor(QueryDesc& query) {
  KeptExecutor* kept = KeptExecutor::owner_of(query.estate->es_query_cxt);
  return kept != nullptr && kept->park(query);
}

// The executor compiles some expressions only when it first needs them, always in its own memory.
void note_compiled_function(Oid function) {
  latest_functions.add(function);
  if (KeptExecutor* kept = KeptExecutor::owner_of(CurrentMemoryContext))
    kept->add_function(function);
}

}  // namespace mmrel
