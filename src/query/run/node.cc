#include "mmrel/query/run/node.h"

#include <cassert>

#include "mmrel/query/expr/analysis.h"
#include "mmrel/query/operators.h"
#include "mmrel/shims/internals/nodes.h"

extern "C" {
#include "optimizer/optimizer.h"
}

namespace mmrel {
namespace {

struct NodeState {
  CustomScanState base;
  QueryNode* node;
};

QueryNode*& node_in(CustomScanState* state) { return reinterpret_cast<NodeState*>(state)->node; }

QueryNode* begin_node(CustomScanState& state, int flags) {
  switch (method_of(*castNode(CustomScan, state.ss.ps.plan))) {
    case Method::kScan:
      return begin_scan(state, flags);
    case Method::kIndexScan:
      return begin_index_scan_node(state, flags);
    case Method::kAggregate:
      return begin_aggregate(state, flags);
    case Method::kSort:
      return begin_sort(state, flags);
    case Method::kUnique:
      return begin_unique(state, flags);
    case Method::kWindow:
      return begin_window(state, flags);
    default:
      return begin_join(state, flags);
  }
}

void start_parallel_scan(CustomScanState* state, ParallelContext* /*workers*/, void* shared) {
  node_in(state)->set_parallel_counter(*new (shared) std::atomic<size_t>(0));
}

constinit const CustomExecMethods kExecMethods = [] {
  CustomExecMethods methods = {};
  methods.CustomName = "mmrel";
  methods.BeginCustomScan = [](CustomScanState* state, EState* /*query*/, int flags) {
    node_in(state) = begin_node(*state, flags);
  };
  methods.ExecCustomScan = [](CustomScanState* state) { return node_in(state)->next_row(); };
  methods.ReScanCustomScan = [](CustomScanState* state) { node_in(state)->rescan(); };
  methods.EndCustomScan = [](CustomScanState* state) {
    node_in(state)->end();
    for (PlanState* input : Members<PlanState*>(state->custom_ps)) ExecEndNode(input);
  };
  methods.EstimateDSMCustomScan = [](CustomScanState* /*state*/, ParallelContext* /*workers*/) {
    return sizeof(std::atomic<size_t>);
  };
  methods.InitializeDSMCustomScan = start_parallel_scan;
  methods.ReInitializeDSMCustomScan = start_parallel_scan;
  methods.InitializeWorkerCustomScan = [](CustomScanState* state, shm_toc* /*keys*/, void* shared) {
    node_in(state)->set_parallel_counter(*static_cast<std::atomic<size_t>*>(shared));
  };
  methods.ExplainCustomScan = [](CustomScanState* state, List* ancestors, ExplainState* output) {
    node_in(state)->explain({state->ss.ps, ancestors, output});
  };
  return methods;
}();

}  // namespace

bool can_rewind_query_node(const Plan& plan) {
  constexpr Method kRewindable[] = {Method::kScan,     Method::kIndexScan,     Method::kLinkJoin,
                                    Method::kTreeJoin, Method::kHashIndexJoin, Method::kAggregate,
                                    Method::kSort,     Method::kUnique};
  return std::ranges::any_of(kRewindable, [&](Method method) { return has_method(plan, method); });
}

Node* create_node_state(CustomScan* /*plan*/) {
  auto* state = static_cast<NodeState*>(palloc0(sizeof(NodeState)));
  NodeSetTag(state, T_CustomScanState);
  state->base.methods = &kExecMethods;
  return as_node(state);
}

Relation open_index_of(const CustomScanState& state, Oid index) {
  const Index table = reinterpret_cast<const Scan*>(state.ss.ps.plan)->scanrelid;
  assert(table != 0);
  return index_open(index, exec_rt_fetch(table, state.ss.ps.state)->rellockmode);
}

QueryNode* QueryNode::of(PlanState& state) {
  auto* custom = node_if<CustomScanState>(&state, T_CustomScanState);
  return custom != nullptr && custom->methods == &kExecMethods ? node_in(custom) : nullptr;
}

QueryNode::QueryNode(CustomScanState& state)
    : ProjectingStream(state.ss.ps, state.ss.ss_ScanTupleSlot), state_(state) {
  hide_window_functions(plan());
  filter_.add(vector_filter_of(plan()), kRemovedByFilter);
}

Attributes QueryNode::result_attributes() const {
  const Plan& own = plan().scan.plan;
  return attributes_in(
      list_concat(list_concat_copy(own.targetlist, own.qual), vector_filter_of(plan())));
}

size_t QueryNode::add_table(TableSource& table, Attribute first) {
  const size_t lane = rows_.add_lane(table);
  for (auto attribute = static_cast<int>(first); attribute < list_length(plan().custom_scan_tlist);
       attribute++) {
    const auto* entry = list_nth_node(TargetEntry, plan().custom_scan_tlist, attribute);
    rows_.define_in_lane(attribute, lane, castNode(Var, entry->expr)->varattno);
  }
  return lane;
}

void QueryNode::rescan() {
  forget_batch();
  sizes_.restart();
  ExecClearTuple(evaluator_.slot());
}

// A stock reader may stop at any row, and must meet no error from a later one. So a batch is
// filtered and projected only as far as that is safe. The rest is done for each row as it is asked
// for.
struct QueryNode::TupleOutput {
  TupleOutput(const Plan& plan, MemoryContext context)
      : for_qual(attributes_in(plan.qual), context),
        for_targets(attributes_in(plan.targetlist), context),
        results(attributes_from(0, list_length(plan.targetlist)), context) {}

  SlotLoader for_qual;
  SlotLoader for_targets;
  SlotLoader results;

  // For the current batch.
  bool is_filtered = false;
  bool is_projected = false;
  bool has_targets = false;
};

bool QueryNode::start_tuples() {
  const Plan& own = plan().scan.plan;
  if (output_ == nullptr) {
    MemoryContext outer = MemoryContextSwitchTo(context());
    output_ = make_in<TupleOutput>(context(), own, context());
    if (projects_tuples_in_batches()) make_projection();
    MemoryContextSwitchTo(outer);
  }
  do {
    CHECK_FOR_INTERRUPTS();
    if (!produce()) {
      rows_.clear();
      return false;
    }
    output_->is_filtered = filter_.apply(rows_, Caution::kRaiseNoError);
  } while (rows_.size() == 0);

  output_->for_qual.fetch(rows_);
  output_->has_targets = false;
  output_->is_projected = projection_ != nullptr && projection_->try_whole_batch();
  if (output_->is_projected) output_->results.fetch(projection_->rows());
  return true;
}

// A qual may leave few of the rows, for which alone the target list is then worked out.
bool QueryNode::projects_tuples_in_batches() const {
  const Plan& own = plan().scan.plan;
  List* targets = NIL;
  for (TargetEntry* entry : Members<TargetEntry*>(own.targetlist)) {
    if (own.qual != NIL && as_column(entry->expr) == nullptr) return false;
    targets = lappend(targets, entry->expr);
  }
  return state_.ss.ps.ps_ProjInfo != nullptr && (targets == NIL || is_vector_expression(targets));
}

TupleTableSlot* QueryNode::next_row() {
  assert(!is_streaming());
  PlanState& state = state_.ss.ps;
  TupleTableSlot* slot = evaluator_.slot();
  for (const bool backward = is_going_backward();;) {
    position_ += backward ? -1 : 1;
    if (position_ < 0 || static_cast<size_t>(position_) >= rows_.size()) {
      if (!start_tuples()) return ExecClearTuple(slot);
      position_ = backward ? static_cast<ptrdiff_t>(rows_.size()) - 1 : 0;
    }
    if (!output_->is_filtered && !filter_.passes_pending(rows_, position_)) continue;
    ExprContext* row = evaluator_.start_row();
    if (state.qual == nullptr) break;
    output_->for_qual.load(position_, slot);
    if (ExecQual(state.qual, row)) break;
    add_count(state, kRemovedByQual, 1);
  }

  if (cursor_lane_) {
    const Handle pointer = rows_.handles(*cursor_lane_)[position_];
    store_tid(slot->tts_tid, {tuple_pointer::row(pointer), tuple_pointer::tag(pointer)});
  }
  if (output_->is_projected) {
    TupleTableSlot* result = ExecClearTuple(state.ps_ResultTupleSlot);
    output_->results.load_for_output(position_, result);
    return ExecStoreVirtualTuple(result);
  }
  if (!std::exchange(output_->has_targets, true)) output_->for_targets.fetch(rows_);
  output_->for_targets.load_for_output(position_, slot);
  return state.ps_ProjInfo != nullptr ? ExecProject(state.ps_ProjInfo) : slot;
}

void QueryNode::explain(const Explainer& explainer) const {
  explain_method(explainer);
  explain_filter(explainer);
  explain_work(explainer);
  if (explainer.is_verbose()) explain_fallbacks(explainer);
}

void QueryNode::explain_filter(const Explainer& explainer) const {
  if (vector_filter_of(plan()) == NIL) return;
  explainer.conditions("Vector Filter", vector_filter_of(plan()));
  explainer.count("Rows Removed by Vector Filter", kRemovedByFilter);
}

void QueryNode::explain_fallbacks(const Explainer& explainer) const {
  List* fallbacks = NIL;
  const auto add = [&](const Fallback& fallback) {
    fallbacks = lappend(
        fallbacks, psprintf("%s: %s", explainer.deparse(fallback.expression), fallback.reason));
  };
  for (const Fallback& fallback : evaluator_.fallbacks) add(fallback);
  List* for_stock = is_streaming() ? NIL : list_copy(plan().scan.plan.qual);
  for (TargetEntry* entry :
       Members<TargetEntry*>(is_streaming() ? NIL : plan().scan.plan.targetlist))
    for_stock = lappend(for_stock, entry->expr);
  for (Expr* expression : Members<Expr*>(for_stock)) {
    const std::optional<Fallback> found = first_fallback_in(expression);
    if (found || list_member_ptr(plan().scan.plan.qual, expression))
      add(found.value_or(Fallback{expression, "it follows a condition that can fail"}));
  }
  explainer.lines("Row by Row", fallbacks);
}

}  // namespace mmrel
