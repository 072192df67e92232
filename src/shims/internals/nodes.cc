#include "mmrel/shims/internals/nodes.h"

extern "C" {
#include "nodes/makefuncs.h"
#include "optimizer/clauses.h"
}

namespace mmrel {
namespace {

Index table_number_of(const ScanState& node) {
  return reinterpret_cast<const Scan*>(node.ps.plan)->scanrelid;
}

Node* as_plain_calls(Node* node, void* context) {
  if (node == nullptr) return nullptr;
  const auto* call = node_if<WindowFunc>(node, T_WindowFunc);
  if (call == nullptr) return mutate_expression(node, as_plain_calls, context);
  return as_node(makeFuncExpr(call->winfnoid, call->wintype, call->args, call->wincollid,
                              call->inputcollid, COERCE_EXPLICIT_CALL));
}

}  // namespace

std::optional<int> first_child_of(AppendState& append) {
  assert(append.as_nasyncplans == 0 && !append.as_begun);
  append.as_begun = append.as_nplans > 0 && append.choose_next_subplan(&append);
  return append.as_begun ? std::optional(append.as_whichplan) : std::nullopt;
}

std::optional<int> next_child_of(AppendState& append) {
  assert(append.as_begun);
  return append.choose_next_subplan(&append) ? std::optional(append.as_whichplan) : std::nullopt;
}

bool passes_one_time_filter(ResultState& result) {
  if (std::exchange(result.rs_checkqual, false))
    result.rs_done = !ExecQual(result.resconstantqual, result.ps.ps_ExprContext);
  return !result.rs_done;
}

bool Recheck::replaces_scan() const {
  const EPQState* recheck = node_.ps.state->es_epq_active;
  const Index at = table_number_of(node_) - 1;
  return recheck != nullptr && (recheck->relsubs_done[at] || recheck->relsubs_slot[at] != nullptr ||
                                recheck->relsubs_rowmark[at] != nullptr);
}

// A table that is changed or locked has its row's newest version in a slot. For any other, the
// server fetches the version that the first run had.
std::optional<ItemPointerData> Recheck::take_row() {
  assert(replaces_scan());
  EState& executor = *node_.ps.state;
  EPQState* recheck = executor.es_epq_active;
  const Index number = table_number_of(node_);
  if (std::exchange(recheck->relsubs_done[number - 1], true)) return std::nullopt;
  TupleTableSlot* slot = recheck->relsubs_slot[number - 1];
  if (slot == nullptr) {
    MemoryContext outer = MemoryContextSwitchTo(executor.es_query_cxt);
    if (slot_ == nullptr) slot_ = table_slot_create(table_, &executor.es_tupleTable);
    MemoryContextSwitchTo(outer);
    if (EvalPlanQualFetchRowMark(recheck, number, slot_)) slot = slot_;
  }
  return TupIsNull(slot) ? std::nullopt : std::optional(slot->tts_tid);
}

void Recheck::rescan() const {
  if (is_under_way(node_.ps)) ExecScanReScan(&node_);
}

void hide_window_functions(const CustomScan& plan) {
  if (PG_VERSION_NUM < 180000) return;
  for (TargetEntry* entry : Members<TargetEntry*>(plan.custom_scan_tlist)) {
    if (!contain_window_function(as_node(entry->expr))) continue;
    MemoryContext outer = MemoryContextSwitchTo(GetMemoryChunkContext(entry));
    entry->expr = reinterpret_cast<Expr*>(as_plain_calls(as_node(entry->expr), nullptr));
    MemoryContextSwitchTo(outer);
  }
}

}  // namespace mmrel
