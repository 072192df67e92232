// The nodes that read a whole table: a partition at a time, or in the order of a T Tree.
#include <cassert>

#include "mmrel/access/ttree/method.h"
#include "mmrel/query/run/node.h"
#include "mmrel/shims/internals/statistics.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "storage/predicate.h"
}

namespace mmrel {
namespace {

// The number of partitions that a process of a parallel scan claims at a time.
constexpr size_t kPartitionsPerChunk = 16;

class WholeTableNode : public BatchNode {
 public:
  void rescan() override {
    BatchNode::rescan();
    has_started_ = false;
  }

  void explain(const Explainer& explainer) const override {
    if (spec_.vector_filter == NIL) return;
    explainer.conditions("Vector Filter", spec_.vector_filter);
    explainer.count("Rows Removed by Vector Filter", kRemovedByFilter);
  }

 protected:
  explicit WholeTableNode(CustomScanState& state)
      : BatchNode(state),
        source_(state.ss.ss_currentRelation, state.ss.ps.state->es_snapshot,
                ReadLocks::kTableIsLocked, context()) {
    add_table(source_, 0);
    cursor_pointers_ = pointers();
    evaluator_.slot()->tts_tableOid = RelationGetRelid(source_.relation());
  }
  ~WholeTableNode() = default;

  Handle* pointers() const { return rows_.lanes()[0].handles; }

  // On the first call of each pass over the table, takes the predicate lock, prunes, and returns
  // true.
  bool start_pass_once() {
    if (std::exchange(has_started_, true)) return false;
    PredicateLockRelation(source_.relation(), state_.ss.ps.state->es_snapshot);
    prune_due(source_.relation(), source_.table());
    return true;
  }

  TableSource source_;

 private:
  bool has_started_ = false;
};

class ScanNode final : public WholeTableNode {
 public:
  explicit ScanNode(CustomScanState& state) : WholeTableNode(state) {}

  void set_parallel_counter(std::atomic<size_t>& next) override { shared_next_ = &next; }

 private:
  bool produce() override {
    if (start_pass_once()) {
      // A partition added later holds no row that the snapshot sees.
      count_ = static_cast<ptrdiff_t>(source_.table().rows.partition_count());
      current_ = -1;
      chunk_end_ = 0;
      count_reads(source_.relation(), 1, 0, 0);
    }
    const bool backward = ScanDirectionIsBackward(state_.ss.ps.state->es_direction);
    assert(!backward || shared_next_ == nullptr);
    current_ = std::clamp<ptrdiff_t>(current_ + (backward ? -1 : 1), -1, count_);
    if (shared_next_ != nullptr && current_ >= chunk_end_) {
      current_ = static_cast<ptrdiff_t>(shared_next_->fetch_add(kPartitionsPerChunk));
      chunk_end_ = current_ + static_cast<ptrdiff_t>(kPartitionsPerChunk);
    }
    if (current_ < 0 || current_ >= count_) return false;
    rows_.start(source_.list(static_cast<PartitionId>(current_), pointers()));
    count_reads(source_.relation(), 0, rows_.size(), 0);
    return true;
  }

  ptrdiff_t count_ = 0;
  ptrdiff_t current_ = -1;
  std::atomic<size_t>* shared_next_ = nullptr;
  ptrdiff_t chunk_end_ = 0;
};

class TreeScanNode final : public WholeTableNode {
 public:
  explicit TreeScanNode(CustomScanState& state)
      : WholeTableNode(state), index_(open_index_of(state, spec_.index)) {}

  void end() override {
    if (scan_ != nullptr) index_endscan(scan_);
    index_close(index_, NoLock);
  }

  void explain(const Explainer& explainer) const override {
    explainer.name("Index", RelationGetRelationName(index_));
    WholeTableNode::explain(explainer);
  }

 private:
  bool produce() override {
    if (start_pass_once()) {
      MemoryContext outer = MemoryContextSwitchTo(context());
      if (scan_ == nullptr) {
        scan_ = begin_index_scan(source_.relation(), index_, state_.ss.ps.state->es_snapshot);
      }
      index_rescan(scan_, nullptr, 0, nullptr, 0);
      MemoryContextSwitchTo(outer);
      has_more_ = true;
    }
    if (!has_more_) return false;
    const size_t count = take_ttree_rows(scan_, {pointers(), kBatchSize});
    has_more_ = count == kBatchSize;
    const size_t visible = source_.resolve({pointers(), count});
    if (visible < count) std::ignore = std::remove(pointers(), pointers() + count, kNullRow);
    rows_.start(visible);
    count_reads(index_, 0, count, visible);
    return true;
  }

  Relation index_;
  IndexScanDesc scan_ = nullptr;
  bool has_more_ = false;
};

}  // namespace

QueryNode* begin_scan(CustomScanState& state) {
  return make_in<ScanNode>(CurrentMemoryContext, state);
}

QueryNode* begin_tree_scan(CustomScanState& state) {
  return make_in<TreeScanNode>(CurrentMemoryContext, state);
}

}  // namespace mmrel
