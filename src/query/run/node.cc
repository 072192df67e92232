#include "mmrel/query/run/node.h"

#include <cassert>

namespace mmrel {
namespace {

struct NodeState {
  CustomScanState base;
  QueryNode* node;
};

QueryNode*& node_in(CustomScanState* state) { return reinterpret_cast<NodeState*>(state)->node; }

QueryNode* begin_node(CustomScanState& state, int flags) {
  switch (PlanSpec::of(*castNode(CustomScan, state.ss.ps.plan)).method) {
    case Method::kScan:
      return begin_scan(state);
    case Method::kTreeScan:
      return begin_tree_scan(state);
    case Method::kAggregate:
      return begin_aggregate(state, flags);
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

QueryNode* QueryNode::of(PlanState* state) {
  auto* custom = node_if<CustomScanState>(state, T_CustomScanState);
  return custom != nullptr && custom->methods == &kExecMethods ? node_in(custom) : nullptr;
}

QueryNode::QueryNode(CustomScanState& state)
    : state_(state), spec_(PlanSpec::of(plan())), evaluator_(state.ss) {}

BatchNode::BatchNode(CustomScanState& state)
    : QueryNode(state),
      rows_(context(), evaluator_.attribute_count()),
      vector_filter_(evaluator_, spec_.vector_filter),
      qual_(evaluator_, state.ss.ps.qual, plan().scan.plan.qual),
      results_(attributes_in(plan().scan.plan.targetlist)) {}

void BatchNode::add_table(TableSource& table, Attribute first) {
  const size_t lane = rows_.add_lane(table);
  for (auto attribute = static_cast<int>(first); attribute < list_length(plan().custom_scan_tlist);
       attribute++) {
    const auto* entry = list_nth_node(TargetEntry, plan().custom_scan_tlist, attribute);
    rows_.set_field(attribute, {lane, attribute_of(*castNode(Var, entry->expr))});
  }
}

bool BatchNode::produce_and_filter() {
  do {
    CHECK_FOR_INTERRUPTS();
    if (!produce()) {
      rows_.start(0);
      return false;
    }
    add_count(state_.ss.ps, kRemovedByFilter, vector_filter_.apply(rows_));
  } while (rows_.size() == 0);
  return true;
}

bool BatchNode::next_batch() {
  PlanState& state = state_.ss.ps;
  check_stack_depth();
  if (state.chgParam != nullptr) ExecReScan(&state);
  if (state.instrument != nullptr) InstrStartNode(state.instrument);
  while (produce_and_filter()) {
    add_count(state, kRemovedByQual, qual_.apply(rows_));
    if (rows_.size() > 0) break;
  }
  if (state.instrument != nullptr)
    InstrStopNode(state.instrument, static_cast<double>(rows_.size()));
  return rows_.size() > 0;
}

// The qual is tested row by row, so that under a LIMIT it sees no more rows than it would on heap.
TupleTableSlot* BatchNode::next_row() {
  const bool backward = ScanDirectionIsBackward(state_.ss.ps.state->es_direction);
  TupleTableSlot* slot = evaluator_.slot();
  for (;;) {
    position_ += backward ? -1 : 1;
    if (position_ < 0 || static_cast<size_t>(position_) >= rows_.size()) {
      if (!produce_and_filter()) return ExecClearTuple(slot);
      position_ = backward ? static_cast<ptrdiff_t>(rows_.size()) - 1 : 0;
    }
    if (qual_.passes(rows_, position_)) break;
    add_count(state_.ss.ps, kRemovedByQual, 1);
  }
  rows_.load(position_, results_, slot);
  if (cursor_pointers_ != nullptr) {
    const Handle pointer = cursor_pointers_[position_];
    store_tid(slot->tts_tid, {tuple_pointer::row(pointer), tuple_pointer::tag(pointer)});
  }
  return project();
}

void BatchNode::rescan() {
  QueryNode::rescan();
  rows_.start(0);
  ExecClearTuple(evaluator_.slot());
}

}  // namespace mmrel
