// The nested loop, for a join without keys. It pairs a batch of outer rows with each inner row in
// turn. The inner side is read only as far as some outer row needs it, and kept for the next batch.
#include "mmrel/query/rows/spool.h"
#include "mmrel/query/run/matcher.h"

namespace mmrel {
namespace {

class LoopMatcher final : public Matcher {
 public:
  LoopMatcher(const JoinParts& parts, Input& inner)
      : parts_(parts),
        inner_(inner),
        layout_(layout_of_inner(parts, inner)),
        reader_(layout_, parts.pairs.joined()),
        kept_(layout_, size_t{1024} * work_mem, parts.evaluator.context()) {}

  Rows* next_outer() override { return parts_.outer.next() ? &parts_.outer.rows() : nullptr; }

  // The first candidate is the same for all rows, so there is no gain in trying it apart.
  void start(Selection rows, MatchMode /*mode*/) override {
    wanted_ = rows;
    next_row_ = 0;
    block_ = {};
  }

  bool find() override {
    Pairs& pairs = parts_.pairs;
    if (parts_.spec.stops_at_first)
      wanted_ = wanted_.where(unsettled_, [&](size_t row) { return !pairs.settled.of[row]; });
    if (wanted_.empty() || (block_.empty() && !read_block())) return false;

    // No more inner rows than have been tried already, since the next may be the match.
    const size_t inner_rows =
        std::min({block_.size(), kBatchSize / wanted_.size(), static_cast<size_t>(next_row_) + 1});
    const Word* records[kBatchSize];
    size_t count = 0;
    for (const Word* record : block_.first(inner_rows)) {
      std::ranges::copy(wanted_, pairs.outer_rows() + count);
      std::fill_n(records + count, wanted_.size(), record);
      count += wanted_.size();
    }
    block_ = block_.subspan(inner_rows);
    next_row_ += static_cast<int64_t>(inner_rows);
    reader_.point_at({records, count});
    pairs.finish(count);
    return true;
  }

  void store_null_rows(size_t count) override { reader_.point_at_nulls(count); }

  void rescan() override {
    if (!inner_.propagate_parameters()) return;
    inner_.restart();
    kept_.clear();
  }

  void end() override { kept_.clear(); }

  void explain(const Explainer& explainer) const override {
    explainer.memory("Memory Usage", kept_.most_bytes());
    explainer.memory("Disk Usage", kept_.bytes_spilled());
  }

 private:
  bool read_block() {
    if (next_row_ == kept_.end()) {
      if (!inner_.next()) return false;
      kept_.append(inner_.rows());
    }
    block_ = {records_, kept_.read_from(next_row_, records_)};
    return true;
  }

  JoinParts parts_;
  Input& inner_;
  RecordLayout& layout_;
  RecordReader reader_;
  Spool kept_;

  Selection wanted_;
  BatchRow unsettled_[kBatchSize];
  // The inner rows from next_row_ on that have been read from kept_.
  int64_t next_row_ = 0;
  std::span<const Word*> block_;
  const Word* records_[kBatchSize];
};

}  // namespace

Matcher* match_by_looping(const JoinParts& parts, Input& inner) {
  return make_in<LoopMatcher>(parts.evaluator.context(), parts, inner);
}

}  // namespace mmrel
