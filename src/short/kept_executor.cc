#include "mmrel/short/kept_executor.h"

#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/pg/bounded_list.h"
#include "mmrel/query/conditions.h"
#include "mmrel/query/run/node.h"
#include "mmrel/shims/internals/executor.h"
#include "mmrel/short/budget.h"
#include "mmrel/short/reusable.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "catalog/objectaccess.h"
#include "commands/trigger.h"
#include "optimizer/optimizer.h"
#include "utils/inval.h"
}

namespace mmrel {
namespace {

// A plan's executors are searched one by one.
constexpr size_t kMostExecutorsOfPlan = 128;

constexpr RewindRules kRewindRules = {
    .custom_node = [](PlanState& node) -> RewindableNode& { return *QueryNode::of(node); },
    .is_known_index = [](Relation index) { return native_method_of(index) != nullptr; },
    .restart_fetch = restart_index_fetch,
    .is_predictable =
        [](Expr* key) { return !can_fail(key) && !contain_volatile_functions(as_node(key)); },
};

// A set of the functions that an executor has compiled.
struct Functions : BoundedList<Oid, 64> {
  void insert(Oid function) {
    if (std::ranges::count(items, function) == 0) add(function);
  }
};

// The functions that have been compiled since the latest executor began to start.
Functions latest_functions;
uint64_t started_executors = 0;

// What must be equal between a run and the run that the executor was set up for.
struct RunEnvironment {
  RunEnvironment(const QueryDesc& query, int run_flags)
      : flags(run_flags),
        compile_parameter(query.params != nullptr ? query.params->paramCompile : nullptr) {}
  bool operator==(const RunEnvironment&) const = default;

  Oid user = GetUserId();
  int flags;
  int tracked_functions = pgstat_track_functions;
  int working_memory = work_mem;
  bool is_serializable = IsolationIsSerializable();
  ParamCompileHook compile_parameter;
};

// Any other kind of run needs the checks and the set-up of standard_ExecutorStart.
bool is_plain_run(const QueryDesc& query, int flags) {
  return (flags & ~EXEC_FLAG_SKIP_TRIGGERS) == 0 && query.instrument_options == 0 &&
         (only_reads(*query.plannedstmt) || !(XactReadOnly || IsInParallelMode()));
}

bool is_partitioned_or_mmrel(Relation table) {
  return table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE || is_mmrel(table);
}

bool opens_only_mmrel(const EState& estate) {
  const std::span tables(estate.es_relations, estate.es_range_table_size);
  return std::ranges::any_of(tables, std::identity()) &&
         std::ranges::all_of(tables, [](Relation table) {
           return table == nullptr || is_partitioned_or_mmrel(table);
         });
}

// Lives in the executor's memory context.
class KeptExecutor {
 public:
  KeptExecutor(const QueryDesc& query, const RunEnvironment& environment, ChangeStamp since)
      : executor_(query, kRewindRules),
        environment_(environment),
        dependencies_(since, memory()),
        budget_(memory()),
        functions_(latest_functions),
        targets_(memory_in(memory())) {
    MemoryContextRegisterResetCallback(memory(), &on_deletion_);
    // These include views, whose privileges are checked too.
    for (const Oid relation : Members<Oid>(query.plannedstmt->relationOids))
      dependencies_.add_definition_of(relation);
  }

  static KeptExecutor* owner_of(MemoryContext context) {
    return static_cast<KeptExecutor*>(find_reset_callback(context, leave_plan));
  }

  MemoryContext memory() const { return executor_.memory(); }
  bool is_resumed() const { return lock_generation_ != 0; }
  void add_function(Oid function) { functions_.insert(function); }

  // False if the executor has to be ended instead.
  bool park(QueryDesc& query) {
    if (!prepare_to_park()) {
      executor_.prepare_to_end();
      return false;
    }
    executor_.park(query);
    lock_generation_ = writer_generation();
    return true;
  }

  // The rest is for a parked executor.

  bool is_up_to_date() { return dependencies_.are_unchanged(); }
  bool was_set_up_for(const RunEnvironment& run) const { return environment_ == run; }
  bool has_partitions(const Bitmapset* choice) const { return bms_equal(partitions_, choice); }
  bool chooses_partitions() const { return !executor_.partitions().is_fixed(); }

  // The next two read the catalog. They wait until the plan runs again, so that a plan that runs
  // only once never pays for them.

  bool has_reusable_code() {
    if (!std::exchange(has_checked_plan_, true) &&
        !has_reusable_expressions(*executor_.statement(), dependencies_)) {
      return false;
    }
    for (; checked_functions_ < functions_.items.size(); checked_functions_++) {
      const Oid function = functions_.items[checked_functions_];
      if (!is_reusable_function(function) && !is_index_operator(*executor_.statement(), function))
        return false;
    }
    return functions_.is_complete;
  }

  // Needs the executor's locks.
  bool has_reusable_targets() {
    for (; checked_targets_ < targets_.size(); checked_targets_++) {
      if (!is_reusable_target(targets_[checked_targets_], dependencies_)) return false;
    }
    return true;
  }

  // The executor must not be in its plan's list meanwhile. `rest` must follow.
  Bitmapset* predict_partitions(ParamListInfo parameters) {
    budget_.wake();
    return executor_.predict_partitions(parameters);
  }
  bool rest() { return budget_.rest(); }

  void take_locks() {
    reuses_locks_ = lock_generation_ == writer_generation();
    if (!reuses_locks_) executor_.take_locks();
  }

  // Permissions were checked when the executor started, for the same user, and any change to them
  // would have made the executor out of date.
  void resume(QueryDesc& query, Auditing auditing) {
    budget_.wake();
    executor_.unpark(query);
    if (auditing == Auditing::kOn) {
      check_permissions(*executor_.statement());
      for (const Oid function : functions_.items) InvokeFunctionExecuteHook(function);
    }
    // The server would process invalidations as it took the lock, and so learn what other sessions
    // have revoked or replaced.
    if (reuses_locks_ && executor_.server_would_lock_again()) AcceptInvalidationMessages();
  }

  // Linked while the executor is parked.
  UnlinkingHook in_plan;

 private:
  static void leave_plan(void* executor) { static_cast<KeptExecutor*>(executor)->in_plan.unlink(); }

  bool prepare_to_park() {
    using enum RewindableExecutor::Resources;
    const auto resources = executor_.collect_resources();
    if (resources == kUnknown || (resources == kChanged && !note_resources()) || !is_up_to_date())
      return false;
    note_trigger_functions();
    executor_.rewind_nodes();
    return budget_.rest();
  }

  bool note_resources() {
    bool has_mmrel = false;
    for (Relation relation : executor_.relations()) {
      dependencies_.add_definition_of(RelationGetRelid(relation));
      if (relation->rd_index == nullptr && !is_partitioned_or_mmrel(relation)) return false;
      if (is_mmrel(relation)) dependencies_.add_memory_of(relation);
      has_mmrel |= is_mmrel(relation);
    }
    for (const ResultRelInfo* target : executor_.targets()) {
      const Oid table = RelationGetRelid(target->ri_RelationDesc);
      if (std::ranges::count(targets_, table) == 0) targets_.push_back(table);
    }
    if (!has_mmrel || !executor_.partitions().can_predict()) return false;
    MemoryContext outer = MemoryContextSwitchTo(memory());
    const std::optional<Bitmapset*> choice = executor_.partitions().actual_choice();
    MemoryContextSwitchTo(outer);
    partitions_ = choice.value_or(nullptr);
    return choice.has_value();
  }

  // A trigger's function has to be reusable only once it has cached something in fn_extra.
  void note_trigger_functions() {
    for (const ResultRelInfo* target : executor_.targets()) {
      const int count = target->ri_TrigDesc != nullptr ? target->ri_TrigDesc->numtriggers : 0;
      for (const FmgrInfo& function : std::span(target->ri_TrigFunctions, count)) {
        if (function.fn_extra != nullptr) functions_.insert(function.fn_oid);
      }
    }
  }

  RewindableExecutor executor_;
  RunEnvironment environment_;
  Dependencies dependencies_;
  BudgetEntry budget_;
  MemoryContextCallback on_deletion_ = {leave_plan, this, nullptr};
  Bitmapset* partitions_ = nullptr;

  bool has_checked_plan_ = false;
  Functions functions_;
  size_t checked_functions_ = 0;
  Vector<Oid> targets_;
  size_t checked_targets_ = 0;

  uint64_t lock_generation_ = 0;  // the writer_generation of the last park
  bool reuses_locks_ = false;     // the locks are from an earlier run of this transaction
};

// The parked executors of a cached plan, the last used first. Lives in the plan's memory context,
// whose children they are.
class KeptPlan {
 public:
  explicit KeptPlan(PlannedStmt* statement) : is_reusable_(has_reusable_nodes(*statement)) {
    MemoryContextRegisterResetCallback(GetMemoryChunkContext(statement), &marker_);
  }

  // Of the statements that share a context, only the one that sets the command tag is kept.
  static KeptPlan* of(PlannedStmt* statement) {
    if (!statement->canSetTag) return nullptr;
    return static_cast<KeptPlan*>(find_reset_callback(GetMemoryChunkContext(statement), mark));
  }

  bool wants_executor() const { return is_reusable_ && parked_.size() < kMostExecutorsOfPlan; }
  void add(KeptExecutor& executor) { parked_.push_front(executor); }

  // Takes an executor that suits the run out of the list, with its locks held.
  KeptExecutor* take(const QueryDesc& query, const RunEnvironment& run) {
    KeptExecutor* found = find([&](const KeptExecutor& each) { return each.was_set_up_for(run); });
    if (found != nullptr && found->chooses_partitions()) {
      found->in_plan.unlink();
      Bitmapset* choice = found->predict_partitions(query.params);
      found->rest() ? add(*found) : MemoryContextDelete(found->memory());
      found = find([&](const KeptExecutor& each) {
        return each.has_partitions(choice) && each.was_set_up_for(run);
      });
      bms_free(choice);
    }
    if (found == nullptr) return nullptr;
    found->take_locks();
    is_reusable_ = !found->is_up_to_date() || found->has_reusable_targets();
    if (!is_reusable_ || !found->is_up_to_date()) {
      MemoryContextDelete(found->memory());
      return nullptr;
    }
    found->in_plan.unlink();
    return found;
  }

 private:
  // Only its address matters.
  static void mark(void* /*plan*/) {}

  // The first executor that passes the test and can be used. Deletes those that it finds cannot.
  template <typename Test>
  KeptExecutor* find(Test test) {
    for (auto next = parked_.begin(); next != parked_.end();) {
      KeptExecutor& executor = *next++;
      if (!test(executor)) continue;
      is_reusable_ = is_reusable_ && (!executor.is_up_to_date() || executor.has_reusable_code());
      if (is_reusable_ && executor.is_up_to_date()) return &executor;
      MemoryContextDelete(executor.memory());
    }
    return nullptr;
  }

  bool is_reusable_;
  UnlinkingList<KeptExecutor, &KeptExecutor::in_plan> parked_;
  MemoryContextCallback marker_ = {mark, this, nullptr};
};

}  // namespace

bool resume_executor(QueryDesc& query, int flags, Auditing auditing) {
  assert(query.estate == nullptr);
  KeptPlan* plan = KeptPlan::of(query.plannedstmt);
  KeptExecutor* executor = plan != nullptr && is_plain_run(query, flags)
                               ? plan->take(query, RunEnvironment(query, flags))
                               : nullptr;
  if (executor != nullptr) executor->resume(query, auditing);
  return executor != nullptr;
}

void start_executor(QueryDesc& query, int flags) {
  const RunEnvironment environment(query, flags);
  const ChangeStamp since = ChangeStamp::now();
  latest_functions.clear();
  const uint64_t number = ++started_executors;
  standard_ExecutorStart(&query, flags);
  PlannedStmt* statement = query.plannedstmt;
  // Compiling a domain's constraints can run other statements, which clear latest_functions.
  if (number != started_executors || !opens_only_mmrel(*query.estate) || !statement->canSetTag ||
      !is_plain_run(query, flags) || !is_cached_plan(statement)) {
    return;
  }
  const KeptPlan* plan = KeptPlan::of(statement);
  if (plan == nullptr) plan = make_in<KeptPlan>(GetMemoryChunkContext(statement), statement);
  if (!plan->wants_executor()) return;
  MemoryContext outer = MemoryContextSwitchTo(query.estate->es_query_cxt);
  make_in<KeptExecutor>(CurrentMemoryContext, query, environment, since);
  MemoryContextSwitchTo(outer);
}

bool is_resumed(const QueryDesc& query) {
  const KeptExecutor* executor = KeptExecutor::owner_of(query.estate->es_query_cxt);
  return executor != nullptr && executor->is_resumed();
}

bool park_executor(QueryDesc& query) {
  assert(query.estate != nullptr);
  KeptExecutor* executor = KeptExecutor::owner_of(query.estate->es_query_cxt);
  if (executor == nullptr || !executor->park(query)) return false;
  KeptPlan::of(query.plannedstmt)->add(*executor);
  return true;
}

// The executor compiles some expressions only when it first needs them, always in its own memory.
void note_compiled_function(Oid function) {
  latest_functions.insert(function);
  if (KeptExecutor* executor = KeptExecutor::owner_of(CurrentMemoryContext))
    executor->add_function(function);
}

}  // namespace mmrel
