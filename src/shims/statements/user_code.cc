#include "mmrel/shims/statements/user_code.h"

#include "mmrel/shims/statements/mask.h"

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
struct PendingDdl {
  int triggers_left;
  Work prepare;
  MemoryContext context = CurrentMemoryContext;
  int call_depth = 0;
};

PendingDdl* pending_ddl = nullptr;

int count_start_triggers(Node* statement, ProcessUtilityContext context) {
  if (context == PROCESS_UTILITY_SUBCOMMAND || !are_event_triggers_on()) return 0;
  const char disabled_mode = SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA
                                 ? TRIGGER_FIRES_ON_ORIGIN
                                 : TRIGGER_FIRES_ON_REPLICA;
  const CommandTag tag = CreateCommandTag(statement);
  int count = 0;
  for (const auto* trigger :
       Members<EventTriggerCacheItem*>(EventCacheLookup(EVT_DDLCommandStart))) {
    const bool has_tag = bms_is_empty(trigger->tagset) || bms_is_member(tag, trigger->tagset);
    if (has_tag && trigger->enabled != disabled_mode) count++;
  }
  return count;
}

bool is_event_trigger(Oid function) { return get_func_rettype(function) == EVENT_TRIGGEROID; }

// SQL functions are left out, because the server does not inline a function whose calls are
// watched.
bool is_procedural(Oid function) {
  const Oid language = GetSysCacheOid1(PROCOID, Anum_pg_proc_prolang, ObjectIdGetDatum(function));
  return language != INTERNALlanguageId && language != ClanguageId && language != SQLlanguageId;
}

void end_start_trigger() {
  assert(pending_ddl != nullptr && pending_ddl->triggers_left > 0);
  if (--pending_ddl->triggers_left > 0) return;
  const PendingDdl* ready = std::exchange(pending_ddl, nullptr);
  CommandCounterIncrement();
  MemoryContext outer = MemoryContextSwitchTo(ready->context);
  ready->prepare();
  MemoryContextSwitchTo(outer);
}

[[gnu::noinline]] void run_pending(PendingDdl* statement, Work run) {
  PendingDdl* const outer = std::exchange(pending_ddl, statement);
  PG_TRY();
  run();
  PG_CATCH();
  pending_ddl = outer;
  PG_RE_THROW();
  PG_END_TRY();
  pending_ddl = outer;
}

}  // namespace

bool watches_calls_of(Oid function) {
  if (pending_ddl != nullptr && pending_ddl->call_depth == 0) return is_event_trigger(function);
  return has_anything_to_hide() && (is_procedural(function) || is_event_trigger(function));
}

void handle_watched_call(FmgrHookEventType event, const FmgrInfo* function) {
  if (event == FHET_START) {
    if (pending_ddl != nullptr) pending_ddl->call_depth++;
    return hide_masks();
  }
  assert(pending_ddl == nullptr || pending_ddl->call_depth > 0);
  unhide_masks(event == FHET_END ? Exit::kReturn : Exit::kError);
  if (pending_ddl != nullptr && --pending_ddl->call_depth == 0 && event == FHET_END &&
      is_event_trigger(function->fn_oid)) {
    end_start_trigger();
  }
}

void without_masks(Work work) {
  if (!is_in_masked_call()) return work();
  with_masks(NIL, MaskedFor::kNothing, work);
}

void run_ddl_with_preparation(Node* statement, ProcessUtilityContext context, Work prepare,
                              Work run) {
  PendingDdl waiting = {count_start_triggers(statement, context), prepare};
  if (waiting.triggers_left > 0) return run_pending(&waiting, run);
  prepare();
  run();
}

}  // namespace mmrel
