// A join through an index, while a row that another transaction has changed is being rechecked. The
// inner table then has at most one row, which is paired with each outer row whose keys match it.
#include "mmrel/query/run/matcher.h"
#include "mmrel/query/run/node.h"
#include "mmrel/shims/internals/nodes.h"

namespace mmrel {
namespace {

class RecheckMatcher final : public Matcher {
 public:
  RecheckMatcher(const JoinParts& parts, InnerTable inner, Matcher& usual)
      : parts_(parts),
        inner_(inner),
        usual_(usual),
        recheck_(parts.state.ss, inner.source.relation()),
        key_check_(parts.evaluator) {
    key_check_.add(parts.spec.keys);
  }

  Rows* next_outer() override { return usual_.next_outer(); }

  void start(Selection rows, MatchMode mode) override {
    if (!recheck_.replaces_scan()) return usual_.start(rows, mode);
    if (!row_) {
      const std::optional<ItemPointerData> tid = recheck_.take_row();
      row_ = tid ? pointer_at(*tid) : kNullRow;
    }
    wanted_ = row_ != kNullRow ? rows : Selection();
  }

  bool find() override {
    if (!row_) return usual_.find();
    const Selection rows = std::exchange(wanted_, {});
    if (rows.empty()) return false;
    std::ranges::copy(rows, parts_.pairs.outer_rows());
    std::fill_n(parts_.pairs.joined().handles(inner_.lane), rows.size(), *row_);
    parts_.pairs.finish(rows.size());
    key_check_.apply(parts_.pairs.joined());
    return true;
  }

  void store_null_rows(size_t count) override { usual_.store_null_rows(count); }

  void rescan() override {
    recheck_.rescan();
    row_.reset();
    usual_.rescan();
  }
  void end() override { usual_.end(); }
  void explain(const Explainer& explainer) const override { usual_.explain(explainer); }

 private:
  JoinParts parts_;
  InnerTable inner_;
  Matcher& usual_;
  Recheck recheck_;
  Filter key_check_;
  std::optional<Handle> row_;
  Selection wanted_;
};

}  // namespace

Matcher* match_in_recheck(const JoinParts& parts, InnerTable inner, Matcher& usual) {
  return make_in<RecheckMatcher>(parts.evaluator.context(), parts, inner, usual);
}

}  // namespace mmrel
