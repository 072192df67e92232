#include "mmrel/shims/internals/triggers.h"

extern "C" {
#include "commands/trigger.h"
#include "tcop/pquery.h"
}

namespace mmrel {

namespace {

std::span<Trigger> triggers_in(const TriggerDesc* triggers) {
  return triggers != nullptr ? std::span(triggers->triggers, triggers->numtriggers)
                             : std::span<Trigger>();
}

bool is_stock_insert_check(const Trigger& trigger) { return trigger.tgfoid == F_RI_FKEY_CHECK_INS; }

}  // namespace

void replace_key_check_calls(ResultRelInfo& result, PGFunction replacement) {
  assert(triggers_in(result.ri_TrigDesc).empty() || result.ri_TrigFunctions != nullptr);
  FmgrInfo* function = result.ri_TrigFunctions;
  for (const Trigger& trigger : triggers_in(result.ri_TrigDesc)) {
    if (RI_FKey_trigger_type(trigger.tgfoid) == RI_TRIGGER_FK) {
      fmgr_info_cxt(trigger.tgfoid, function, GetMemoryChunkContext(result.ri_TrigFunctions));
      function->fn_addr = replacement;
    }
    function++;
  }
}

bool has_stock_insert_checks(Relation table) {
  return std::ranges::any_of(triggers_in(table->trigdesc), is_stock_insert_check);
}

void replace_stock_insert_checks(Relation table, Oid replacement) {
  assert(OidIsValid(replacement));
  for (Trigger& trigger : triggers_in(table->trigdesc)) {
    if (is_stock_insert_check(trigger)) trigger.tgfoid = replacement;
  }
}

void for_each_copy_target(const List* range_table, void (*visit)(Relation)) {
  if (ActivePortal == nullptr || ActivePortal->commandTag != CMDTAG_COPY) return;
  for (const RangeTblEntry* entry : Members<RangeTblEntry*>(range_table)) {
    if (entry->rtekind != RTE_RELATION || entry->rellockmode != RowExclusiveLock) continue;
    Relation relation = RelationIdGetRelation(entry->relid);
    if (relation == nullptr) continue;
    visit(relation);
    RelationClose(relation);
  }
}

}  // namespace mmrel
