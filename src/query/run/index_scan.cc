// The node that reads the rows that a native index finds, in the index's order.
#include "mmrel/access/index/native.h"
#include "mmrel/access/ttree/method.h"
#include "mmrel/query/run/prefix_columns.h"
#include "mmrel/query/run/row_window.h"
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
        key_check_(evaluator_),
        window_(state.ss.ps, spec_.count, spec_.offset) {
    if (spec_.is_only_table && !can_go_backward_)
      prefix_columns_ = PrefixColumns::take_over(index_, rows_, result_attributes());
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
  enum class Visit : uint8_t { kAlways, kIfUnsure };

  void explain_method(const Explainer& explainer) const override {
    explainer.name("Index Name", RelationGetRelationName(index_));
    if (ScanDirectionIsBackward(spec_.direction)) explainer.text("Scan Direction", "Backward");
    explainer.conditions("Index Cond", spec_.conditions);
    window_.explain(explainer);
    if (prefix_columns_ != nullptr) explainer.text("Columns From", "Index");
  }

  // With a LIMIT of 0 the index's conditions are not even evaluated.
  void start_scan() {
    window_.start();
    is_empty_ = window_.rows_left() == 0U;
    has_more_ = !is_empty_;
    is_first_batch_ = true;
    if (is_empty_) return;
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
  }

  bool produce() override {
    if (is_rechecking()) {
      const bool found = produce_rechecked_row();
      if (prefix_columns_ != nullptr) gather_prefix_columns();
      key_check_.apply(rows_);
      return found;
    }
    if (start_pass_once()) start_scan();
    return can_go_backward_ ? produce_one() : produce_batch();
  }

  bool produce_batch() {
    const size_t skipped = window_.rows_to_skip();
    const std::optional<size_t> left = window_.rows_left();
    if (!has_more_ || left == 0U) return false;
    const size_t count =
        take_entries(std::min(skipped > 0 ? skipped : batch_size(left), kBatchSize));
    if (count == 0) return false;

    // A row is visited only if it may be invisible, or if something has to be read from it.
    const bool from_index = prefix_columns_ != nullptr && !scan_->xs_recheck &&
                            (is_streaming() || spec_.is_correlated) &&
                            prefix_columns_->are_complete(count);
    const bool only_counts = skipped > 0 && !scan_->xs_recheck;
    const size_t visible =
        check_visibility(count, from_index || only_counts ? Visit::kIfUnsure : Visit::kAlways);
    count_reads(index_, 0, count, visible);
    if (only_counts) {
      window_.advance(visible);
      rows_.clear();
      return true;
    }

    if (visible < count) drop_invisible(count);
    rows_.start(visible);
    if (from_index) {
      prefix_columns_->decode(visible);
    } else if (prefix_columns_ != nullptr) {
      gather_prefix_columns();
    }
    if (scan_->xs_recheck) key_check_.apply(rows_);
    window_.advance(rows_.size());
    if (skipped > 0) rows_.clear();
    if (left && *left < rows_.size()) rows_.keep(Selection::all(*left));
    return true;
  }

  // Batches still grow after the first, since many rows may turn out to be invisible.
  size_t batch_size(std::optional<size_t> left) {
    return left && std::exchange(is_first_batch_, false) ? *left : sizes_.next();
  }

  size_t take_entries(size_t most) {
    const size_t count =
        prefix_columns_ != nullptr
            ? take_ttree_entries(scan_, spec_.direction, {pointers(), most},
                                 prefix_columns_->prefixes())
            : native_method_of(index_)->take_rows(scan_, spec_.direction, {pointers(), most});
    has_more_ = count == most;
    return count;
  }

  // Nulls the pointers to invisible rows, and returns the number of the others.
  size_t check_visibility(size_t count, Visit visit) {
    const size_t unseen_before = source_.unseen_count();
    const size_t visible = visit == Visit::kAlways ? source_.resolve({pointers(), count})
                                                   : source_.find_visible({pointers(), count});
    const size_t dead = count - visible - (source_.unseen_count() - unseen_before);
    if (dead * kMostRowsPerDead >= count && !scan_->xactStartedInRecovery) erase_dead();
    return visible;
  }

  void erase_dead() {
    if (can_go_backward_) {
      scan_->kill_prior_tuple = true;
    } else {
      native_method_of(index_)->erase_dead_taken(scan_);
    }
  }

  void drop_invisible(size_t count) {
    Handle* const rows = pointers();
    uint64_t* prefixes = prefix_columns_ != nullptr ? prefix_columns_->prefixes() : nullptr;
    for (size_t at = 0, kept = 0; at < count; at++) {
      if (rows[at] == kNullRow) continue;
      if (prefixes != nullptr) prefixes[kept] = prefixes[at];
      rows[kept++] = rows[at];
    }
  }

  void gather_prefix_columns() {
    prefix_columns_->gather(source_, {pointers(), rows_.size()}, rows_.scratch());
  }

  // A cursor may turn round at any row.
  bool produce_one() {
    const ScanDirection direction = state_.ss.ps.state->es_direction;
    if (is_empty_ || !window_.may_step(direction) || (!has_more_ && !is_going_backward()))
      return false;
    const bool is_backward = is_going_backward() != ScanDirectionIsBackward(spec_.direction);
    const ItemPointerData* tid =
        index_getnext_tid(scan_, is_backward ? BackwardScanDirection : ForwardScanDirection);
    has_more_ = tid != nullptr || is_going_backward();
    if (tid == nullptr) {
      window_.step(direction);
      return false;
    }
    pointers()[0] = pointer_at(*tid);
    rows_.start(check_visibility(1, Visit::kAlways));
    count_reads(index_, 0, 0, rows_.size());
    if (scan_->xs_recheck) key_check_.apply(rows_);
    if (rows_.size() > 0 && !window_.step(direction)) rows_.clear();
    return true;
  }

  IndexScanSpec spec_;
  Relation index_;
  Filter key_check_;
  RowWindow window_;
  PrefixColumns* prefix_columns_ = nullptr;
  ScanKey keys_ = nullptr;
  int key_count_ = 0;
  IndexRuntimeKeyInfo* computed_keys_ = nullptr;
  int computed_count_ = 0;
  ExprContext* key_memory_ = nullptr;
  IndexScanDesc scan_ = nullptr;
  bool is_empty_ = false;
  bool is_first_batch_ = false;
  bool has_more_ = false;
};

}  // namespace

QueryNode* begin_index_scan_node(CustomScanState& state, int flags) {
  return make_in<IndexScanNode>(CurrentMemoryContext, state, flags);
}

}  // namespace mmrel
