// The link join. If a child row's link leads to a visible row with the right key, that row is its
// parent. The other children are looked up in the parent's unique index, and their links are
// repaired.
#include <cassert>

#include "mmrel/query/operators.h"
#include "mmrel/query/run/matcher.h"
#include "mmrel/shims/internals/statistics.h"

namespace mmrel {
namespace {

class LinkMatcher final : public Matcher {
 public:
  LinkMatcher(const JoinParts& parts, InnerTable parents)
      : parts_(parts),
        parents_(parents),
        index_(*match_by_index(parts, parents)),
        key_check_(parts.evaluator),
        child_key_(
            attribute_of(*as_column(lsecond(linitial_node(OpExpr, parts.spec.keys)->args)))) {
    key_check_.add(parts.spec.keys);
    // The child rows have no tuple pointers, and so no links, if they have been through a stock
    // node or their table is partly evicted.
    const std::optional<Rows::TableColumn> column = parts.outer.rows().table_column(child_key_);
    children_ = column && !column->table->is_partly_evicted() ? column->table : nullptr;
  }

  Rows* next_outer() override { return index_.next_outer(); }

  // A child has at most one parent, so no row is left with may_have_more, and the join node calls
  // this only once for each outer batch.
  void start(Selection rows, MatchMode /*mode*/) override {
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

  void store_null_rows(size_t count) override { index_.store_null_rows(count); }
  void end() override { index_.end(); }
  Relation index() const override { return index_.index(); }
  IndexScanDesc index_scan() const override { return index_.index_scan(); }
  void start_run() override { index_.start_run(); }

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
    Rows& outer = parts_.outer.rows();
    Rows& joined = pairs.joined();
    if (const Links* known = links()) {
      known->follow({outer.pointers(child_key_), outer.size()}, joined.handles(parents_.lane));
    } else {
      store_null_rows(outer.size());
    }
    std::ranges::copy(outer.all(), pairs.outer_rows());
    pairs.finish_with_visible(outer.size(), parents_.source, parents_.lane);
    key_check_.apply(joined);
    count_reads(parents_.source.relation(), 0, 0, joined.size());

    const Selection linked(joined.positions(), joined.size());
    assert(std::ranges::is_sorted(linked));
    index_.start(
        linked.size() < outer.size() ? outer.all().without(linked, unlinked_) : Selection(),
        MatchMode::kAll);
  }

  void repair_links() const {
    Links* known = links();
    Rows& joined = parts_.pairs.joined();
    for (size_t pair = 0; known != nullptr && pair < joined.size(); pair++) {
      known->set(tuple_pointer::row(joined.pointers(child_key_)[pair]),
                 tuple_pointer::row(joined.handles(parents_.lane)[pair]));
    }
  }

  JoinParts parts_;
  InnerTable parents_;
  Matcher& index_;
  Filter key_check_;
  Attribute child_key_;
  TableSource* children_ = nullptr;

  bool follows_next_ = false;
  BatchRow unlinked_[kBatchSize];
};

}  // namespace

Matcher* match_by_links(const JoinParts& parts, InnerTable inner) {
  return make_in<LinkMatcher>(parts.evaluator.context(), parts, inner);
}

}  // namespace mmrel
