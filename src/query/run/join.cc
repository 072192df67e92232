// The join node: inner, left, right, semi and anti joins over any Matcher.
#include <array>
#include <numeric>

#include "mmrel/query/run/matcher.h"

namespace mmrel {
namespace {

// While an outer row's first match is sought among duplicates, few are tried at a time.
constexpr size_t kRoomForFirstMatch = 64;

constexpr auto kEveryRow = [] {
  std::array<BatchRow, kBatchSize> rows = {};
  std::iota(rows.begin(), rows.end(), 0);
  return rows;
}();

const char* name_of(JoinType type) {
  if (type == JOIN_INNER) return "Inner";
  if (type == JOIN_LEFT) return "Left";
  if (type == JOIN_RIGHT) return "Right";
  return type == JOIN_SEMI ? "Semi" : "Anti";
}

class JoinNode final : public BatchNode {
 public:
  JoinNode(CustomScanState& state, int flags)
      : BatchNode(state),
        outer_(state, evaluator_, 0, flags),
        pairs_(outer_.rows(), rows_, context()),
        join_filter_(evaluator_, blueprint_.join_filter,
                     blueprint_.stops_at_first ? Reading::kMayStop : Reading::kToEnd) {
    add_input(outer_);
    const JoinParts parts = {state, evaluator_, blueprint_, outer_, pairs_};
    if (list_length(plan().custom_plans) > 1) {
      auto* inner =
          make_in<Input>(context(), state, evaluator_, outer_.end(), flags & ~EXEC_FLAG_REWIND);
      add_input(*inner);
      matcher_ = match_by_codes(parts, *inner);
      return;
    }
    // WHERE CURRENT OF must not take the node for a scan of that table.
    Relation relation = std::exchange(state.ss.ss_currentRelation, nullptr);
    auto* inner = make_in<TableSource>(context(), relation, state.ss.ps.state->es_snapshot,
                                       ReadLocks::kLockRows, context());
    add_table(*inner, outer_.end());
    matcher_ = blueprint_.method == Method::kLinkJoin ? match_by_links(parts, *inner)
                                                      : match_by_index(parts, *inner);
  }

  void rescan() override {
    BatchNode::rescan();
    matcher_->rescan();
    outer_.note_parameters();
    outer_.restart();
    reach_.reset();
  }

  void end() override { matcher_->end(); }

  void explain(const Explainer& explainer) const override {
    explainer.text("Join Type", name_of(blueprint_.join_type));
    explainer.conditions("Join Cond", blueprint_.keys);
    explainer.conditions("Join Filter", blueprint_.join_filter);
    explainer.conditions("Vector Filter", blueprint_.vector_filter);
    if (blueprint_.join_filter != NIL || blueprint_.vector_filter != NIL) {
      explainer.count("Pairs Removed", kRemovedOtherwise);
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
    if (!reach_) {
      if (!matcher_->next_outer()) return matcher_->find_leftovers();
      matched_ = pairs_.settled = pairs_.may_have_more = {};
      start(std::span(kEveryRow).first(outer_.rows().size()),
            blueprint_.stops_at_first ? Reach::kFirst : Reach::kAll);
    }
    if (matcher_->find()) {
      take_matches();
    } else if (reach_ == Reach::kFirst && list_unmatched(&pairs_.may_have_more) > 0) {
      start(listed_.rows(), Reach::kAll);
      rows_.start(0);
    } else {
      take_unmatched();
      reach_.reset();
    }
    return true;
  }

  void start(std::span<const BatchRow> rows, Reach reach) {
    pairs_.room =
        blueprint_.stops_at_first && reach == Reach::kAll ? kRoomForFirstMatch : kBatchSize;
    reach_ = reach;
    matcher_->start(rows, reach);
  }

  // Returns the number that fail. Where the first match is enough, the conditions that can raise an
  // error do not see the pairs after it.
  size_t filter_pairs() {
    if (!blueprint_.stops_at_first || !join_filter_.has_late()) return join_filter_.apply(rows_);
    size_t failed = join_filter_.apply_early(rows_);
    Flags found = matched_;
    Flags keep = {};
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
    add_count(state_.ss.ps, kRemovedOtherwise, filter_pairs());
    if (blueprint_.join_type == JOIN_RIGHT) return matcher_->note_matches();
    if (blueprint_.join_type == JOIN_INNER && !blueprint_.stops_at_first) return;
    Flags is_first;
    is_first.set_all();
    const Word* outer_rows = pairs_.outer_rows();
    for (size_t pair = 0, count = rows_.size(); pair < count; pair++) {
      is_first.of[pair] = !std::exchange(matched_.of[outer_rows[pair]], true);
    }
    if (blueprint_.stops_at_first) {
      pairs_.settled = matched_;
      rows_.keep(is_first);
    }
    if (blueprint_.join_type == JOIN_ANTI) rows_.start(0);
  }

  size_t list_unmatched(const Flags* among) {
    listed_.clear();
    const size_t count = outer_.rows().size();
    if (std::memchr(matched_.of, 0, count) == nullptr) return 0;
    for (size_t row = 0; row < count; row++) {
      listed_.add_if(!matched_.of[row] && (among == nullptr || among->of[row]), row);
    }
    return listed_.size();
  }

  void take_unmatched() {
    const bool wanted = blueprint_.join_type == JOIN_LEFT || blueprint_.join_type == JOIN_ANTI;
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

  // While an outer batch is being matched.
  std::optional<Reach> reach_;
  Flags matched_;
  RowList listed_;
};

}  // namespace

Pairs::Pairs(Rows& outer, Rows& joined, MemoryContext context)
    : outer_(outer), joined_(joined), outer_rows_(new_words(context)) {
  joined.set_companion(outer_rows_);
}

void Pairs::finish(size_t count) {
  for (size_t lane = 0; lane < outer_.lanes().size(); lane++) {
    const Handle* from = outer_.lanes()[lane].handles;
    Handle* to = joined_.lanes()[lane].handles;
    for (size_t pair = 0; pair < count; pair++) to[pair] = from[outer_rows_[pair]];
  }
  joined_.start(count);
}

void Pairs::finish_alone(size_t count) {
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
