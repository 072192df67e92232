// The node that reads the rows that a native index finds, in the index's order.
#include "mmrel/access/index/native.h"
#include "mmrel/query/run/table_node.h"
#include "mmrel/shims/internals/statistics.h"

extern "C" {
#include "executor/nodeIndexscan.h"
#include "nodes/makefuncs.h"
}

namespace mmrel {
namespace {

// A batch's dead entries are worth erasing if there is one for this many rows.
constexpr size_t kMostRowsPerDead = 4;

// The server builds scan keys from conditions in which a Var stands for the index's column.
List* as_index_conditions(const IndexScanSpec& spec) {
  List* conditions = copy_of(spec.conditions);
  for (int at = 0; at < list_length(conditions); at++) {
    void* condition = list_nth(conditions, at);
    auto* test = node_if<NullTest>(condition, T_NullTest);
    void*& key = test != nullptr          ? reinterpret_cast<void*&>(test->arg)
                 : IsA(condition, OpExpr) ? linitial(castNode(OpExpr, condition)->args)
                                          : linitial(castNode(ScalarArrayOpExpr, condition)->args);
    key = makeVar(INDEX_VAR, static_cast<AttrNumber>(list_nth_int(spec.index_columns, at)),
                  exprType(as_node(key)), -1, InvalidOid, 0);
  }
  return conditions;
}

class IndexScanNode final : public TableNode {
 public:
  IndexScanNode(CustomScanState& state, int flags)
      : TableNode(state, flags, ReadLocks::kLockRows),
        spec_(spec_of<IndexScanSpec>(plan())),
        index_(open_index_of(state, spec_.index)),
        key_check_(evaluator_) {
    if (spec_.limit > 0) sizes_.expect(spec_.limit);
    key_check_.add(spec_.conditions, kWorkDone);
    ExecIndexBuildScanKeys(&state.ss.ps, index_, as_index_conditions(spec_), false, &keys_,
                           &key_count_, &computed_keys_, &computed_count_, nullptr, nullptr);
    if (computed_count_ > 0) key_memory_ = CreateExprContext(state.ss.ps.state);
  }

  void end() override {
    if (scan_ != nullptr) index_endscan(scan_);
    index_close(index_, NoLock);
  }

  Relation index() const override { return index_; }
  IndexScanDesc index_scan() const override { return scan_; }

 private:
  void explain_method(const Explainer& explainer) const override {
    explainer.name("Index Name", RelationGetRelationName(index_));
    if (ScanDirectionIsBackward(spec_.direction)) explainer.text("Scan Direction", "Backward");
    explainer.conditions("Index Cond", spec_.conditions);
  }

  void start_scan() {
    MemoryContext outer = MemoryContextSwitchTo(context());
    if (scan_ == nullptr)
      scan_ =
          begin_index_scan(source_.relation(), index_, state_.ss.ps.state->es_snapshot, key_count_);
    if (computed_count_ > 0) {
      ResetExprContext(key_memory_);
      ExecIndexEvalRuntimeKeys(key_memory_, computed_keys_, computed_count_);
    }
    index_rescan(scan_, keys_, key_count_, nullptr, 0);
    MemoryContextSwitchTo(outer);
    has_more_ = true;
  }

  bool produce() override {
    if (is_rechecking()) {
      const bool found = produce_rechecked_row();
      key_check_.apply(rows_);
      return found;
    }
    if (start_pass_once()) start_scan();
    const size_t count = can_go_backward_ ? take_one() : take_batch();
    if (count == 0) return false;
    const size_t unseen_before = source_.unseen_count();
    const size_t visible = source_.resolve({pointers(), count});
    const size_t dead = count - visible - (source_.unseen_count() - unseen_before);
    if (dead * kMostRowsPerDead >= count && !scan_->xactStartedInRecovery) erase_dead();
    if (visible < count) std::ignore = std::remove(pointers(), pointers() + count, kNullRow);
    rows_.start(visible);
    count_reads(index_, 0, can_go_backward_ ? 0 : count, visible);
    if (scan_->xs_recheck) key_check_.apply(rows_);
    return true;
  }

  size_t take_batch() {
    if (!has_more_) return 0;
    const size_t most = sizes_.next();
    const size_t count =
        native_method_of(index_)->take_rows(scan_, spec_.direction, {pointers(), most});
    has_more_ = count == most;
    return count;
  }

  void erase_dead() {
    if (can_go_backward_) {
      scan_->kill_prior_tuple = true;
    } else {
      native_method_of(index_)->erase_dead_taken(scan_);
    }
  }

  // A cursor may turn round at any row.
  size_t take_one() {
    const bool is_backward = is_going_backward() != ScanDirectionIsBackward(spec_.direction);
    const ItemPointerData* tid =
        index_getnext_tid(scan_, is_backward ? BackwardScanDirection : ForwardScanDirection);
    if (tid != nullptr) pointers()[0] = pointer_at(*tid);
    return tid != nullptr ? 1 : 0;
  }

  IndexScanSpec spec_;
  Relation index_;
  Filter key_check_;
  ScanKey keys_ = nullptr;
  int key_count_ = 0;
  IndexRuntimeKeyInfo* computed_keys_ = nullptr;
  int computed_count_ = 0;
  ExprContext* key_memory_ = nullptr;
  IndexScanDesc scan_ = nullptr;
  bool has_more_ = false;
};

}  // namespace

QueryNode* begin_index_scan_node(CustomScanState& state, int flags) {
  return make_in<IndexScanNode>(CurrentMemoryContext, state, flags);
}

}  // namespace mmrel
