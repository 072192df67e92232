// clang-format off
#include <boost/container/flat_map.hpp>
// clang-format on
#include "mmrel/short/kept_executor.h"

#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/shims/internals/executor.h"
#include "mmrel/short/reusable.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "catalog/objectaccess.h"
#include "commands/trigger.h"
#include "utils/inval.h"
}

namespace mmrel {
namespace {

constexpr size_t kMaxKeptExecutors = 512;
// Each run may leak a little into the executor's memory, as may other extensions' hooks.
constexpr size_t kMaxExecutorBytes = size_t{160} * 1024;

using Functions = BoundedList<Oid, 64>;

// What must be equal between a run and the run that the executor was set up for.
struct RunEnvironment {
  RunEnvironment(const QueryDesc& query, int run_flags)
      : generation(CacheGeneration::now()),
        user(GetUserId()),
        flags(run_flags),
        tracked_functions(pgstat_track_functions),
        compile_parameter(query.params != nullptr ? query.params->paramCompile : nullptr) {}
  bool operator==(const RunEnvironment&) const = default;

  CacheGeneration generation;
  Oid user;
  int flags;
  int tracked_functions;
  ParamCompileHook compile_parameter;
};

// Any other kind of run needs the checks and the set-up of standard_ExecutorStart.
bool is_plain_run(const QueryDesc& query, int flags) {
  return (flags & ~EXEC_FLAG_SKIP_TRIGGERS) == 0 && query.instrument_options == 0 &&
         (only_reads(*query.plannedstmt) || !(XactReadOnly || IsInParallelMode()));
}

// An index assumes that its operators depend only on their operands, whoever wrote them. So the
// operators of an index condition count as reusable.
bool is_index_operator(Plan* plan, Oid function) {
  while (plan->lefttree != nullptr) plan = plan->lefttree;
  if (!IsA(plan, IndexScan)) return false;
  for (Node* condition : Members<Node*>(castNode(IndexScan, plan)->indexqual)) {
    const auto* call = node_if<OpExpr>(condition, T_OpExpr);
    if (call != nullptr && call->opfuncid == function) return true;
  }
  return false;
}

// A materialized view may be changed only during a refresh, which the server checks when it starts
// an executor. So only a plain table qualifies.
bool has_reusable_target(PlanState* top) {
  const auto* modify = node_if<ModifyTableState>(top, T_ModifyTableState);
  if (modify == nullptr) return true;
  Relation table = modify->resultRelInfo->ri_RelationDesc;
  return table->rd_rel->relkind == RELKIND_RELATION && has_reusable_expressions(table);
}

bool is_native_index(Relation index) { return native_method_of(index) != nullptr; }

class KeptExecutor;
using KeptExecutors =
    boost::container::flat_map<const PlannedStmt*, KeptExecutor*, std::less<>,
                               LocalAllocator<std::pair<const PlannedStmt*, KeptExecutor*>>>;

KeptExecutors& kept_executors() {
  static auto* const all = make_in<KeptExecutors>(TopMemoryContext, memory_in(TopMemoryContext));
  return *all;
}

// The functions that have been compiled since the latest executor began to start.
Functions latest_functions;
uint64_t started_executors = 0;

// Lives in the executor's memory context, and stays in kept_executors until that is deleted.
class KeptExecutor {
 public:
  KeptExecutor(const QueryDesc& query, const RunEnvironment& environment)
      : executor_(query), environment_(environment), functions_(latest_functions) {
    assert(of(executor_.statement()) == nullptr && kept_executors().size() < kMaxKeptExecutors);
    MemoryContextRegisterResetCallback(executor_.memory(), &on_deletion_);
    kept_executors().emplace(executor_.statement(), this);
  }

  static KeptExecutor* of(const PlannedStmt* statement) {
    const auto found = kept_executors().find(statement);
    return found != kept_executors().end() ? found->second : nullptr;
  }

  static KeptExecutor* owner_of(MemoryContext context) {
    return static_cast<KeptExecutor*>(find_reset_callback(context, unregister));
  }

  bool is_parked() const { return is_parked_; }
  void add_function(Oid function) { functions_.add(function); }

  // False if the executor cannot be used. An executor that is out of date is also deleted.
  bool resume(QueryDesc& query, int flags) {
    assert(is_parked_ && is_plain_run(query, flags));
    reuses_locks_ = lock_generation_ == writer_generation();
    if (!reuses_locks_ && environment_.generation == CacheGeneration::now())
      executor_.lock_indexes();
    if (environment_ != RunEnvironment(query, flags)) {
      MemoryContextDelete(executor_.memory());
      return false;
    }
    // Checked here so that a plan that runs only once never pays for it. An executor that fails the
    // check stays parked, so that the check is not repeated.
    if (!has_reusable_target_) has_reusable_target_ = has_reusable_target(executor_.top_node());
    if (!*has_reusable_target_ || environment_.generation != CacheGeneration::now()) return false;

    is_parked_ = false;
    executor_.unpark();
    check_permissions(*executor_.statement());
    for (const Oid function : functions_.items) InvokeFunctionExecuteHook(function);
    executor_.rewind(query);
    // The server would process invalidations as it took the lock, and so learn what other sessions
    // have revoked or replaced.
    if (reuses_locks_ && executor_.server_would_lock_again()) AcceptInvalidationMessages();
    return true;
  }

  bool park(QueryDesc& query) {
    assert(!is_parked_);
    if (!executor_.collect_resources(is_native_index) || !is_worth_keeping()) {
      // standard_ExecutorEnd will release the index locks as if this run had taken them.
      if (reuses_locks_) executor_.lock_indexes();
      return false;
    }
    executor_.park(query);
    lock_generation_ = writer_generation();
    is_parked_ = true;
    return true;
  }

 private:
  static void unregister(void* executor) {
    kept_executors().erase(static_cast<KeptExecutor*>(executor)->executor_.statement());
  }

  // A trigger's function has to be reusable only once it has cached something in fn_extra.
  bool has_reusable_triggers() {
    for (const ResultRelInfo* result :
         Members<ResultRelInfo*>(executor_.state().es_opened_result_relations)) {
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
      if (!is_reusable_function(function) &&
          !is_index_operator(executor_.statement()->planTree, function))
        return false;
    }
    return functions_.is_complete && has_reusable_triggers() &&
           environment_.generation == CacheGeneration::now() &&
           MemoryContextMemAllocated(executor_.memory(), true) <= kMaxExecutorBytes;
  }

  RewindableExecutor executor_;
  RunEnvironment environment_;
  MemoryContextCallback on_deletion_ = {unregister, this, nullptr};
  bool is_parked_ = false;

  Functions functions_;
  size_t checked_functions_ = 0;
  BoundedList<Oid, 8> checked_triggers_;
  std::optional<bool> has_reusable_target_;

  uint64_t lock_generation_ = 0;  // the writer_generation of the last park
  bool reuses_locks_ = false;     // the index locks are from an earlier run of this transaction
};

bool uses_only_mmrel(const EState& estate) {
  return std::ranges::all_of(std::span(estate.es_relations, estate.es_range_table_size),
                             [](Relation table) { return table == nullptr || is_mmrel(table); });
}

}  // namespace

bool resume_executor(QueryDesc& query, int flags) {
  assert(query.estate == nullptr);
  KeptExecutor* kept = KeptExecutor::of(query.plannedstmt);
  return kept != nullptr && kept->is_parked() && is_plain_run(query, flags) &&
         kept->resume(query, flags);
}

void start_executor(QueryDesc& query, int flags) {
  const RunEnvironment environment(query, flags);
  latest_functions.clear();
  const uint64_t number = ++started_executors;
  standard_ExecutorStart(&query, flags);
  // Compiling a domain's constraints can run other statements, which clear latest_functions.
  if (number == started_executors && can_rewind(*query.plannedstmt) && is_plain_run(query, flags) &&
      uses_only_mmrel(*query.estate) && is_cached_plan(query.plannedstmt) &&
      KeptExecutor::of(query.plannedstmt) == nullptr &&
      kept_executors().size() < kMaxKeptExecutors) {
    make_in<KeptExecutor>(query.estate->es_query_cxt, query, environment);
  }
}

bool park_executor(QueryDesc& query) {
  assert(query.estate != nullptr);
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
