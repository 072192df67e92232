// The join node: inner, left, right, semi and anti joins over any Matcher.
#include <array>
#include <cassert>
#include <numeric>

#include "mmrel/query/run/matcher.h"
#include "mmrel/shims/internals/scans.h"

namespace mmrel {
namespace {

// When only the first match counts, try few duplicates at a time, so that the search stops soon
// after it.
constexpr size_t kMostPairsForFirstMatch = 64;

constexpr auto kEveryRow = [] {
  std::array<BatchRow, kBatchSize> rows = {};
  std::iota(rows.begin(), rows.end(), 0);
  return rows;
}();

const char* name_of(JoinType type) {
  if (type == JOIN_INNER) return "Inner";
  if (type == JOIN_LEFT) return "Left";
  if (type == JOIN_RIGHT) return "Right";
  assert(type == JOIN_SEMI || type == JOIN_ANTI);
  return type == JOIN_SEMI ? "Semi" : "Anti";
}

class JoinNode final : public BatchNode {
 public:
  JoinNode(CustomScanState& state, int flags)
      : BatchNode(state),
        outer_(state, evaluator_, 0, flags),
        pairs_(outer_.rows(), rows_, context()),
        join_filter_(evaluator_, spec_.join_filter,
                     spec_.stops_at_first ? Consumption::kMayStop : Consumption::kToEnd) {
    assert(spec_.stops_at_first || (spec_.join_type != JOIN_SEMI && spec_.join_type != JOIN_ANTI));
    assert(!spec_.stops_at_first || spec_.join_type != JOIN_RIGHT);
    add_input(outer_);
    const JoinParts parts = {state, evaluator_, spec_, outer_, pairs_};
    if (list_length(plan().custom_plans) > 1) {
      auto* inner =
          make_in<Input>(context(), state, evaluator_, outer_.end(), flags & ~EXEC_FLAG_REWIND);
      add_input(*inner);
      matcher_ = match_by_codes(parts, *inner);
      return;
    }
    assert(spec_.join_type != JOIN_RIGHT);  // an index cannot list the unmatched inner rows
    Relation relation = take_scan_relation(state.ss);
    auto* inner = make_in<TableSource>(context(), relation, state.ss.ps.state->es_snapshot,
                                       ReadLocks::kLockRows, context());
    add_table(*inner, outer_.end());
    matcher_ = spec_.method == Method::kLinkJoin ? match_by_links(parts, *inner)
                                                 : match_by_index(parts, *inner);
  }

  void rescan() override {
    BatchNode::rescan();
    matcher_->rescan();
    outer_.propagate_parameters();
    outer_.restart();
    mode_.reset();
  }

  void end() override { matcher_->end(); }

  void explain(const Explainer& explainer) const override {
    explainer.text("Join Type", name_of(spec_.join_type));
    explainer.conditions("Join Cond", spec_.keys);
    explainer.conditions("Join Filter", spec_.join_filter);
    explainer.conditions("Vector Filter", spec_.vector_filter);
    if (spec_.join_filter != NIL || spec_.vector_filter != NIL) {
      explainer.count("Pairs Removed", kRemovedByFilter);
    }
    matcher_->explain(explainer);
  }

 private:
  void add_input(Input& input) {
    const size_t first_lane = rows_.lanes().size();
    for (const Rows::Lane& lane : input.rows().lanes()) rows_.add_lane(*lane.source);
    for (Attribute attribute = input.first(); attribute < input.end(); attribute++) {
      const Rows::Field field = input.rows().field(attribute);
      rows_.set_field(attribute, {first_lane + field.lane, field.column});
    }
  }

  bool produce() override {
    if (!mode_) {
      if (!matcher_->next_outer()) return matcher_->find_unmatched_inner();
      assert(outer_.rows().size() > 0);
      matched_ = pairs_.settled = pairs_.may_have_more = {};
      start(std::span(kEveryRow).first(outer_.rows().size()),
            spec_.stops_at_first ? MatchMode::kFirst : MatchMode::kAll);
    }
    if (matcher_->find()) {
      take_matches();
    } else if (mode_ == MatchMode::kFirst && list_unmatched(&pairs_.may_have_more) > 0) {
      start(listed_.rows(), MatchMode::kAll);
      rows_.start(0);
    } else {
      take_unmatched();
      mode_.reset();
    }
    return true;
  }

  void start(std::span<const BatchRow> rows, MatchMode mode) {
    pairs_.capacity =
        spec_.stops_at_first && mode == MatchMode::kAll ? kMostPairsForFirstMatch : kBatchSize;
    mode_ = mode;
    matcher_->start(rows, mode);
  }

  // Applies the join filter, and returns the number of pairs that fail it. Where the first match is
  // enough, the late conditions, which may raise an error, are not tested on an outer row's later
  // pairs.
  size_t filter_pairs() {
    if (!spec_.stops_at_first || !join_filter_.has_late()) return join_filter_.apply(rows_);
    size_t failed = join_filter_.apply_early(rows_);
    RowFlags found = matched_;
    RowFlags keep = {};
    for (size_t pair = 0; pair < rows_.size(); pair++) {
      bool& has_match = found.of[pairs_.outer_rows()[pair]];
      if (has_match) continue;
      keep.of[pair] = has_match = join_filter_.passes(rows_, pair);
      failed += has_match ? 0 : 1;
    }
    rows_.keep(keep);
    return failed;
  }

  void take_matches() {
    add_count(state_.ss.ps, kRemovedByFilter, filter_pairs());
    if (spec_.join_type == JOIN_RIGHT) return matcher_->note_matches();
    if (spec_.join_type == JOIN_INNER && !spec_.stops_at_first) return;
    RowFlags is_first;
    is_first.set_all();
    const Word* outer_rows = pairs_.outer_rows();
    for (size_t pair = 0, count = rows_.size(); pair < count; pair++) {
      is_first.of[pair] = !std::exchange(matched_.of[outer_rows[pair]], true);
    }
    if (spec_.stops_at_first) {
      pairs_.settled = matched_;
      rows_.keep(is_first);
    }
    if (spec_.join_type == JOIN_ANTI) rows_.start(0);
  }

  size_t list_unmatched(const RowFlags* among) {
    listed_.clear();
    const size_t count = outer_.rows().size();
    if (std::memchr(matched_.of, 0, count) == nullptr) return 0;
    for (size_t row = 0; row < count; row++) {
      listed_.add_if(!matched_.of[row] && (among == nullptr || among->of[row]), row);
    }
    return listed_.size();
  }

  void take_unmatched() {
    const bool wanted = spec_.join_type == JOIN_LEFT || spec_.join_type == JOIN_ANTI;
    const size_t count = wanted ? list_unmatched(nullptr) : 0;
    std::copy_n(listed_.rows().begin(), count, pairs_.outer_rows());
    for (const Rows::Lane& lane : rows_.lanes().subspan(outer_.rows().lanes().size())) {
      std::fill_n(lane.handles, count, kNullRow);
    }
    pairs_.finish(count);
  }

  Input outer_;
  Pairs pairs_;
  Filter join_filter_;
  Matcher* matcher_ = nullptr;

  // The state of the current outer batch. mode_ is empty between batches.
  std::optional<MatchMode> mode_;
  RowFlags matched_;
  RowList listed_;
};

}  // namespace

Pairs::Pairs(Rows& outer, Rows& joined, MemoryContext context)
    : outer_(outer), joined_(joined), outer_rows_(new_words(context)) {
  joined.set_side_array(outer_rows_);
}

void Pairs::finish(size_t count) {
  assert(
      std::all_of(outer_rows_, outer_rows_ + count, [&](Word row) { return row < outer_.size(); }));
  for (size_t lane = 0; lane < outer_.lanes().size(); lane++) {
    const Handle* from = outer_.lanes()[lane].handles;
    Handle* to = joined_.lanes()[lane].handles;
    for (size_t pair = 0; pair < count; pair++) to[pair] = from[outer_rows_[pair]];
  }
  joined_.start(count);
}

void Pairs::finish_without_outer(size_t count) {
  for (const Rows::Lane& lane : joined_.lanes().first(outer_.lanes().size())) {
    std::fill_n(lane.handles, count, kNullRow);
  }
  joined_.start(count);
}

size_t Pairs::finish_with_visible(size_t count, TableSource& table) {
  Handle* pointers = inner();
  const size_t visible = table.resolve({pointers, count});
  for (size_t pair = 0, kept = 0; visible < count && pair < count; pair++) {
    pointers[kept] = pointers[pair];
    outer_rows_[kept] = outer_rows_[pair];
    kept += pointers[pair] != kNullRow ? 1 : 0;
  }
  finish(visible);
  return visible;
}

QueryNode* begin_join(CustomScanState& state, int flags) {
  return make_in<JoinNode>(CurrentMemoryContext, state, flags);
}

}  // namespace mmrel
