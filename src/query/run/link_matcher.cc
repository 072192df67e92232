// The link join. If a child row's link leads to a visible row with the right key, that row is its
// parent. The other children are looked up in the parent's unique index, and their links are
// repaired.
#include <cassert>
#include <numeric>

#include "mmrel/query/run/matcher.h"
#include "mmrel/shims/internals/statistics.h"

namespace mmrel {
namespace {

class LinkMatcher final : public Matcher {
 public:
  LinkMatcher(const JoinParts& parts, TableSource& parents)
      : parts_(parts),
        parents_(parents),
        index_(*match_by_index(parts, parents)),
        key_check_(parts.evaluator, parts.spec.keys) {
    const OpExpr* key = linitial_node(OpExpr, parts.spec.keys);
    const Rows& outer = parts.outer.rows();
    child_lane_ = outer.field(attribute_of(*as_column(lsecond(key->args)))).lane;
    // Null if a stock node lies in between, such as a Result that tests a constant condition. The
    // child rows then have no tuple pointers, and so no links.
    children_ = outer.lanes()[child_lane_].source->as_table();
  }

  bool next_outer() override { return parts_.outer.next(); }

  // A child has at most one parent, so no row is left with may_have_more, and the join node calls
  // this only once for each outer batch.
  void start(std::span<const BatchRow> rows, MatchMode /*mode*/) override {
    assert(rows.size() == parts_.outer.rows().size());
    follows_next_ = links() != nullptr;
    if (!follows_next_) index_.start(rows, MatchMode::kAll);
  }

  bool find() override {
    if (std::exchange(follows_next_, false)) {
      follow();
      return true;
    }
    if (!index_.find()) return false;
    repair_links();
    return true;
  }

  void rescan() override { index_.rescan(); }
  void end() override { index_.end(); }

  void explain(const Explainer& explainer) const override {
    explainer.name("Link", get_constraint_name(parts_.spec.constraint));
    index_.explain(explainer);
  }

 private:
  // Null if links cannot be used. Looked up on each call, since the constraint may be dropped under
  // an open cursor. A serializable transaction has to go through the index, which takes its
  // predicate locks.
  Links* links() const {
    if (children_ == nullptr || IsolationIsSerializable()) return nullptr;
    return children_->table().links.find_or_add(parts_.spec.constraint);
  }

  void follow() {
    Pairs& pairs = parts_.pairs;
    const Rows& outer = parts_.outer.rows();
    const size_t count = outer.size();
    if (const Links* known = links()) {
      known->follow({outer.lanes()[child_lane_].handles, count}, pairs.inner());
    } else {
      std::fill_n(pairs.inner(), count, kNullRow);
    }
    std::iota(pairs.outer_rows(), pairs.outer_rows() + count, 0);
    pairs.finish_with_visible(count, parents_);
    key_check_.apply(pairs.joined());
    count_reads(parents_.relation(), 0, 0, pairs.joined().size());

    unlinked_.clear();
    const std::span<const Word> linked(pairs.outer_rows(), pairs.joined().size());
    assert(std::ranges::is_sorted(linked));
    for (size_t row = 0, next = 0; linked.size() < count && row < count; row++) {
      const bool is_linked = next < linked.size() && linked[next] == row;
      next += is_linked ? 1 : 0;
      unlinked_.add_if(!is_linked, row);
    }
    index_.start(unlinked_.rows(), MatchMode::kAll);
  }

  void repair_links() const {
    Links* known = links();
    const Rows& joined = parts_.pairs.joined();
    for (size_t pair = 0; known != nullptr && pair < joined.size(); pair++) {
      known->set(tuple_pointer::row(joined.lanes()[child_lane_].handles[pair]),
                 tuple_pointer::row(parts_.pairs.inner()[pair]));
    }
  }

  JoinParts parts_;
  TableSource& parents_;
  Matcher& index_;
  Filter key_check_;
  size_t child_lane_ = 0;
  TableSource* children_ = nullptr;

  bool follows_next_ = false;
  RowList unlinked_;
};

}  // namespace

Matcher* match_by_links(const JoinParts& parts, TableSource& inner) {
  return make_in<LinkMatcher>(parts.evaluator.context(), parts, inner);
}

}  // namespace mmrel
