#include "mmrel/access/shims/user_code.h"

#include "mmrel/access/shims/mask.h"

extern "C" {
#include "catalog/pg_language.h"
#include "commands/trigger.h"
#include "optimizer/planner.h"
#include "utils/evtcache.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

// A statement whose ddl_command_start triggers have not all returned.
struct Starting {
  int triggers_left;
  Work prepare;
  MemoryContext context = CurrentMemoryContext;
  int call_depth = 0;
};

Starting* starting = nullptr;
planner_hook_type next_planner_hook = nullptr;
needs_fmgr_hook_type next_call_filter = nullptr;
fmgr_hook_type next_call_hook = nullptr;

int count_start_triggers(Node* statement, ProcessUtilityContext context) {
  if (context == PROCESS_UTILITY_SUBCOMMAND || !are_event_triggers_on()) return 0;
  const char silent = SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA
                          ? TRIGGER_FIRES_ON_ORIGIN
                          : TRIGGER_FIRES_ON_REPLICA;
  const CommandTag tag = CreateCommandTag(statement);
  int count = 0;
  for (const auto* trigger :
       Members<EventTriggerCacheItem*>(EventCacheLookup(EVT_DDLCommandStart))) {
    const bool has_tag = bms_is_empty(trigger->tagset) || bms_is_member(tag, trigger->tagset);
    if (has_tag && trigger->enabled != silent) count++;
  }
  return count;
}

bool is_event_trigger(Oid function) { return get_func_rettype(function) == EVENT_TRIGGEROID; }

// Not SQL: the server does not inline a function whose calls are watched.
bool is_procedural(Oid function) {
  const Oid language = GetSysCacheOid1(PROCOID, Anum_pg_proc_prolang, ObjectIdGetDatum(function));
  return language != INTERNALlanguageId && language != ClanguageId && language != SQLlanguageId;
}

// The server asks when it looks a function up, and then reports each call through that lookup.
bool watches_calls_of(Oid function) {
  if (next_call_filter != nullptr && next_call_filter(function)) return true;
  if (starting != nullptr && starting->call_depth == 0) return is_event_trigger(function);
  return has_anything_to_hide() && (is_procedural(function) || is_event_trigger(function));
}

void end_start_trigger() {
  if (--starting->triggers_left > 0) return;
  const Starting* started = std::exchange(starting, nullptr);
  CommandCounterIncrement();
  MemoryContext outer = MemoryContextSwitchTo(started->context);
  started->prepare();
  MemoryContextSwitchTo(outer);
}

void on_call(FmgrHookEventType event, FmgrInfo* function, Datum* argument) {
  if (next_call_hook != nullptr) next_call_hook(event, function, argument);
  if (event == FHET_START) {
    if (starting != nullptr) starting->call_depth++;
    return hide_masks();
  }
  unhide_masks(event == FHET_END ? Exit::kReturn : Exit::kError);
  if (starting != nullptr && --starting->call_depth == 0 && event == FHET_END &&
      is_event_trigger(function->fn_oid)) {
    end_start_trigger();
  }
}

// The planner would also read the root page of what it takes for a btree.
PlannedStmt* plan_unmasked(Query* query, const char* text, int options, ParamListInfo parameters) {
  PlannedStmt* statement = nullptr;
  without_masks([&] {
    statement = (next_planner_hook != nullptr ? next_planner_hook : standard_planner)(
        query, text, options, parameters);
  });
  return statement;
}

[[gnu::noinline]] void run_starting(Starting* statement, Work run) {
  Starting* const outer = std::exchange(starting, statement);
  PG_TRY();
  run();
  PG_CATCH();
  starting = outer;
  PG_RE_THROW();
  PG_END_TRY();
  starting = outer;
}

}  // namespace

void install_user_code_hooks() {
  next_planner_hook = std::exchange(planner_hook, plan_unmasked);
  next_call_filter = std::exchange(needs_fmgr_hook, watches_calls_of);
  next_call_hook = std::exchange(fmgr_hook, on_call);
}

void without_masks(Work work) {
  if (!is_in_masked_call()) return work();
  with_masks(NIL, MaskedFor::kNothing, work);
}

void run_prepared(Node* statement, ProcessUtilityContext context, Work prepare, Work run) {
  Starting waiting = {count_start_triggers(statement, context), prepare};
  if (waiting.triggers_left > 0) return run_starting(&waiting, run);
  prepare();
  run();
}

}  // namespace mmrel
