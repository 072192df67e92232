// The link join. A child whose link leads to a visible row with the right key has its parent. The
// others are looked up in the parent's unique index, and their links are mended.
#include <numeric>

#include "mmrel/query/run/matcher.h"

namespace mmrel {
namespace {

class LinkMatcher final : public Matcher {
 public:
  LinkMatcher(const JoinParts& parts, TableSource& parents)
      : parts_(parts),
        parents_(parents),
        index_(*match_by_index(parts, parents)),
        key_check_(parts.evaluator, parts.blueprint.keys) {
    const OpExpr* key = linitial_node(OpExpr, parts.blueprint.keys);
    const Rows& outer = parts.outer.rows();
    child_lane_ = outer.field(attribute_of(*column_in(lsecond(key->args)))).lane;
    // A stock node may have come between, such as one that tests a constant condition.
    children_ = outer.lanes()[child_lane_].source->as_table();
  }

  bool next_outer() override { return parts_.outer.next(); }

  // The first round is always for all rows. A child has one parent, so there is no second.
  void start(std::span<const BatchRow> rows, Reach /*reach*/) override {
    follows_next_ = links() != nullptr;
    if (!follows_next_) index_.start(rows, Reach::kAll);
  }

  bool find() override {
    if (std::exchange(follows_next_, false)) {
      follow();
      return true;
    }
    if (!index_.find()) return false;
    mend();
    return true;
  }

  void rescan() override { index_.rescan(); }
  void end() override { index_.end(); }

  void explain(const Explainer& explainer) const override {
    explainer.name("Link", get_constraint_name(parts_.blueprint.constraint));
    index_.explain(explainer);
  }

 private:
  // Not kept between calls, since the constraint may be dropped under an open cursor. A
  // serializable transaction goes through the index, which takes its predicate locks.
  Links* links() const {
    if (children_ == nullptr || IsolationIsSerializable()) return nullptr;
    return children_->table().find_or_add_links(parts_.blueprint.constraint);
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

    orphans_.clear();
    const std::span<const Word> linked(pairs.outer_rows(), pairs.joined().size());
    for (size_t row = 0, next = 0; linked.size() < count && row < count; row++) {
      const bool is_linked = next < linked.size() && linked[next] == row;
      next += is_linked ? 1 : 0;
      orphans_.add_if(!is_linked, row);
    }
    index_.start(orphans_.rows(), Reach::kAll);
  }

  void mend() const {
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
  RowList orphans_;
};

}  // namespace

Matcher* match_by_links(const JoinParts& parts, TableSource& inner) {
  return make_in<LinkMatcher>(parts.evaluator.context(), parts, inner);
}

}  // namespace mmrel
