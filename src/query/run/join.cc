// The join node: every kind of join, over any Matcher.
#include <cassert>

#include "mmrel/query/run/matcher.h"
#include "mmrel/query/run/node.h"
#include "mmrel/shims/internals/nodes.h"
#include "mmrel/shims/internals/scans.h"

namespace mmrel {
namespace {

// When only the first match counts, try few duplicates at a time, so that the search stops soon
// after it.
constexpr size_t kMostPairsForFirstMatch = 64;

const char* name_of(JoinKind kind) {
  constexpr const char* kNames[] = {"Inner", "Left", "Right",      "Full",
                                    "Semi",  "Anti", "Right Semi", "Right Anti"};
  return kNames[static_cast<size_t>(kind)];
}

class JoinNode final : public QueryNode {
 public:
  JoinNode(CustomScanState& state, int flags)
      : QueryNode(state),
        spec_(spec_of<JoinSpec>(plan())),
        outer_(state, evaluator_, 0, flags),
        pairs_(rows_),
        join_filter_(evaluator_) {
    assert(spec_.stops_at_first ||
           (spec_.kind != JoinKind::kSemi && spec_.kind != JoinKind::kAnti));
    assert(!spec_.stops_at_first || !tracks_inner(spec_.kind));
    join_filter_.add(spec_.join_filter, kRemovedByFilter);
    outer_.pass_columns_to(rows_);
    const JoinParts parts = {state, evaluator_, method_of(plan()), spec_, outer_, pairs_};
    if (list_length(plan().custom_plans) > 1) {
      auto& inner =
          *make_in<Input>(context(), state, evaluator_, outer_.end(), flags & ~EXEC_FLAG_REWIND);
      matcher_ = parts.method == Method::kNestedLoop ? match_by_looping(parts, inner)
                                                     : match_by_codes(parts, inner);
      return;
    }
    assert(!tracks_inner(spec_.kind));  // an index cannot list the unmatched inner rows
    auto& table =
        *make_in<TableSource>(context(), take_scan_relation(state.ss),
                              state.ss.ps.state->es_snapshot, ReadLocks::kLockRows, context());
    const InnerTable inner = {table, add_table(table, outer_.end())};
    matcher_ = parts.method == Method::kLinkJoin ? match_by_links(parts, inner)
                                                 : match_by_index(parts, inner);
    if (Recheck::is_under_way(state.ss.ps)) matcher_ = match_in_recheck(parts, inner, *matcher_);
  }

  void rescan() override {
    QueryNode::rescan();
    matcher_->rescan();
    outer_.propagate_parameters();
    outer_.restart();
    mode_.reset();
  }

  void end() override { matcher_->end(); }

  Relation index() const override { return matcher_->index(); }
  IndexScanDesc index_scan() const override { return matcher_->index_scan(); }
  void start_run() override { matcher_->start_run(); }

  void expect_whole_read() override {
    QueryNode::expect_whole_read();
    outer_.expect_whole_read();
  }

 private:
  void explain_method(const Explainer& explainer) const override {
    explainer.text("Join Type", name_of(spec_.kind));
    explainer.conditions("Join Cond", spec_.keys);
    explainer.conditions("Join Filter", spec_.join_filter);
  }

  void explain_filter(const Explainer& explainer) const override {
    explainer.conditions("Vector Filter", vector_filter_of(plan()));
    if (spec_.join_filter != NIL || vector_filter_of(plan()) != NIL)
      explainer.count("Pairs Removed", kRemovedByFilter);
  }

  void explain_work(const Explainer& explainer) const override { matcher_->explain(explainer); }

  // An outer row that is dropped early could have been an inner row's only match.
  bool push_filter_down(KeyFilter& filter, Attributes keys) override {
    return !tracks_inner(spec_.kind) && !join_filter_.can_fail() &&
           outer_.push_filter(filter, keys);
  }

  bool produce() override {
    if (!mode_) {
      pairs_.outer = matcher_->next_outer();
      if (pairs_.outer == nullptr) return matcher_->find_remaining_inner();
      for (RowFlags* flags : {&matched_, &pairs_.settled, &pairs_.may_have_more})
        std::fill_n(flags->of, pairs_.outer->size(), false);
      start(pairs_.outer->all(), spec_.stops_at_first ? MatchMode::kFirst : MatchMode::kAll);
    }
    const bool wants_few = spec_.stops_at_first && mode_ == MatchMode::kAll;
    pairs_.capacity =
        wants_few ? kMostPairsForFirstMatch : std::max(sizes_.next(), pairs_.outer->size());
    if (matcher_->find()) {
      take_matches();
      return true;
    }
    if (mode_ == MatchMode::kFirst) {
      const Selection more = pairs_.outer->all().where(
          listed_, [&](size_t row) { return !matched_.of[row] & pairs_.may_have_more.of[row]; });
      if (!more.empty()) {
        start(more, MatchMode::kAll);
        rows_.clear();
        return true;
      }
    }
    take_unmatched();
    mode_.reset();
    return true;
  }

  void start(Selection rows, MatchMode mode) {
    mode_ = mode;
    matcher_->start(rows, mode);
  }

  // Where the first match is enough, a condition must raise no error on an outer row's later pairs.
  void take_first_matches() {
    const bool is_filtered = join_filter_.apply(rows_, Caution::kRaiseNoError);
    const BatchRow* outer_rows = rows_.positions();
    BatchRow storage[kBatchSize];
    rows_.keep(rows_.all().where(storage, [&](size_t pair) {
      const size_t row = outer_rows[pair];
      const bool is_first =
          !matched_.of[row] && (is_filtered || join_filter_.passes_pending(rows_, pair));
      if (is_first) matched_.of[row] = pairs_.settled.of[row] = true;
      return is_first;
    }));
  }

  void take_matches() {
    if (spec_.stops_at_first) {
      take_first_matches();
    } else {
      join_filter_.apply(rows_);
      if (keeps_unmatched_outer(spec_.kind)) {
        for (const size_t row : std::span(rows_.positions(), rows_.size())) matched_.of[row] = true;
      }
      if (tracks_inner(spec_.kind)) matcher_->note_matches();
    }
    if (spec_.kind >= JoinKind::kAnti) rows_.clear();
  }

  void take_unmatched() {
    if (!keeps_unmatched_outer(spec_.kind)) return rows_.clear();
    const size_t count =
        pairs_.outer->all()
            .where(pairs_.outer_rows(), [&](size_t row) { return !matched_.of[row]; })
            .size();
    matcher_->store_null_rows(count);
    pairs_.finish(count);
  }

  JoinSpec spec_;
  Input outer_;
  Pairs pairs_;
  Filter join_filter_;
  Matcher* matcher_ = nullptr;

  // The state of the current outer batch. mode_ is empty between batches.
  std::optional<MatchMode> mode_;
  RowFlags matched_;
  BatchRow listed_[kBatchSize];
};

}  // namespace

// If each outer row has one pair, its columns serve as they are.
void Pairs::finish(size_t count) const {
  assert(std::all_of(outer_rows(), outer_rows() + count,
                     [&](size_t row) { return row < outer->size(); }));
  if (count == outer->size() && std::equal(outer_rows(), outer_rows() + count, kEveryRow.begin())) {
    joined_.start(count, outer);
  } else {
    joined_.start_at_positions(count, outer);
  }
}

size_t Pairs::finish_with_visible(size_t count, TableSource& table, size_t lane) const {
  Handle* pointers = joined_.handles(lane);
  BatchRow* positions = outer_rows();
  const size_t visible = table.resolve({pointers, count});
  for (size_t pair = 0, kept = 0; visible < count && pair < count; pair++) {
    pointers[kept] = pointers[pair];
    positions[kept] = positions[pair];
    kept += pointers[pair] != kNullRow ? 1 : 0;
  }
  finish(visible);
  return visible;
}

RecordLayout& layout_of_inner(const JoinParts& parts, Input& inner) {
  MemoryContext context = parts.evaluator.context();
  return *make_in<RecordLayout>(
      context, inner.rows(), inner.columns_among(attributes_from(inner.first(), inner.end())),
      parts.spec.copies_inner ? Retention::kValues : Retention::kPointers, context);
}

QueryNode* begin_join(CustomScanState& state, int flags) {
  return make_in<JoinNode>(CurrentMemoryContext, state, flags);
}

}  // namespace mmrel
