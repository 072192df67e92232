// The joins that need no index. Both keep the inner rows beside the hash codes of their keys.
//
// The hash join chains the inner rows in buckets. The sort merge sorts them by code, and sorts the
// outer rows too, as many at a time as memory allows. Duplicates then lie together, and are read
// from the cache.
#include <cassert>

#include "mmrel/query/run/join_side.h"
#include "mmrel/query/sort/sort_column.h"

namespace mmrel {
namespace {

RecordLayout& layout_of_outer(const JoinParts& parts) {
  Input& outer = parts.outer;
  return *make_in<RecordLayout>(parts.evaluator.context(), outer.rows(),
                                outer.columns_among(attributes_from(0, outer.end())),
                                Retention::kPointers, parts.evaluator.context());
}

class CodeMatcher final : public Matcher {
 public:
  CodeMatcher(const JoinParts& parts, Input& inner)
      : parts_(parts),
        kind_(parts.spec.kind),
        inner_(parts, inner, Operand::kLeft, layout_of_inner(parts, inner)),
        outer_(parts, parts.outer, Operand::kRight, layout_of_outer(parts)),
        reader_(inner_.layout(), parts.pairs.joined()),
        key_check_(parts.evaluator),
        kept_(inner_.layout(), context()),
        key_filter_{outer_.keys(), CodeFilter(bulk_memory_in(context()))},
        is_matched_(memory_in(context())) {
    key_check_.add(parts.spec.keys);
    inner.expect_whole_read();
    if (tracks_inner(kind_)) number_lane_ = parts.pairs.joined().add_lane(inner_.layout());
    if (parts.method == Method::kSortMerge)
      sorted_ = make_in<SortedOuter>(context(), outer_.layout(), context());
    bool are_native = true;
    for (size_t key = 0; key < outer_.keys().size(); key++)
      are_native &= outer_.keys()[key].type->is_native();
    filters_outer_ = are_native && !keeps_unmatched_outer(kind_) &&
                     parts.outer.push_filter(key_filter_, outer_.key_attributes());
  }

  Rows* next_outer() override {
    const bool is_starting = !is_loaded_ && inner_.spill().depth() == 0;
    if (is_starting && parts_.spec.starts_with_outer && !parts_.outer.has_next()) return nullptr;
    for (;;) {
      is_loaded_ = is_loaded_ || load_inner();
      if (is_loaded_ && (kept_.table.size() > 0 || keeps_unmatched_outer(kind_))) {
        if (Rows* batch = sorted_ != nullptr ? merge_outer() : hash_outer()) return batch;
      }
      if ((is_loaded_ && has_unchecked_inner()) || !inner_.spill().start_next_part())
        return nullptr;
      outer_.spill().start_next_part();
      assert(outer_.spill().depth() == inner_.spill().depth());
      is_loaded_ = false;
    }
  }

  void start(Selection rows, MatchMode mode) override {
    assert(is_loaded_);
    wanted_ = rows.where(candidates_, [&](size_t row) { return firsts_[row] != 0; });
    mode_ = mode;
    current_ = 0;
  }

  bool find() override {
    if (wanted_.empty()) return false;
    const size_t count = mode_ == MatchMode::kFirst ? list_firsts() : list_all();
    point_at_found(count);
    parts_.pairs.finish(count);
    if (!inner_.are_codes_exact() || inner_.has_kept_nulls() || outer_.has_kept_nulls())
      key_check_.apply(parts_.pairs.joined());
    return true;
  }

  void store_null_rows(size_t count) override { reader_.point_at_nulls(count); }

  void note_matches() override {
    Rows& joined = parts_.pairs.joined();
    for (const Handle row : std::span(joined.handles(number_lane_), joined.size()))
      is_matched_[row] = 1;
  }

  bool find_remaining_inner() override {
    if (!is_loaded_ || !has_unchecked_inner()) return false;
    const uint8_t wanted = kind_ == JoinKind::kRightSemi ? 1 : 0;
    size_t count = 0;
    for (; count < kBatchSize && has_unchecked_inner(); next_unchecked_++) {
      found_[count] = next_unchecked_;
      count += is_matched_[next_unchecked_] == wanted ? 1 : 0;
    }
    point_at_found(count);
    parts_.pairs.joined().start(count);
    return true;
  }

  // Reuses the inner rows if none were spilled or unlinked, and no parameter that affects them has
  // changed.
  void rescan() override {
    if (inner_.input().propagate_parameters() || !is_loaded_ || inner_.spill().depth() > 0 ||
        only_marks_inner()) {
      inner_.spill().clear();
      inner_.input().restart();
      is_loaded_ = key_filter_.is_ready = false;
    }
    outer_.spill().clear();
    if (sorted_ != nullptr) sorted_->clear();
    forget_matches();
  }

  void end() override {
    inner_.spill().clear();
    outer_.spill().clear();
  }

  void explain(const Explainer& explainer) const override {
    explainer.count(sorted_ != nullptr ? "Inner Rows Sorted" : "Rows Hashed", kWorkDone);
    if (key_filter_.rows_removed > 0)
      explainer.count("Outer Rows Removed Early", static_cast<double>(key_filter_.rows_removed));
    explainer.memory("Memory Usage", most_bytes_);
    explainer.memory("Disk Usage", inner_.spill().bytes() + outer_.spill().bytes());
  }

 private:
  struct SortedOuter {
    SortedOuter(RecordLayout& layout, MemoryContext context)
        : rows(layout, context), batch(context), reader(layout, batch) {}
    void clear() {
      rows.clear();
      next = inner_cursor = 1;
    }

    KeptRows rows;
    Rows batch;
    RecordReader reader;
    RowTable::Number next = 1;
    RowTable::Number inner_cursor = 1;
  };

  MemoryContext context() const { return parts_.evaluator.context(); }
  bool only_marks_inner() const { return kind_ >= JoinKind::kRightSemi; }
  bool has_unchecked_inner() const {
    return tracks_inner(kind_) && next_unchecked_ <= kept_.table.size();
  }

  void forget_matches() {
    if (tracks_inner(kind_)) is_matched_.assign(kept_.table.size() + 1, 0);
    next_unchecked_ = 1;
  }

  void point_at_found(size_t count) const {
    const Word* records[kBatchSize];
    for (size_t pair = 0; pair < count; pair++) records[pair] = kept_.table.record(found_[pair]);
    reader_.point_at({records, count});
    if (tracks_inner(kind_))
      std::copy_n(found_, count, parts_.pairs.joined().handles(number_lane_));
  }

  // Reads the inner rows into kept_. False if they did not fit in memory, and both sides have been
  // split into parts instead.
  bool load_inner() {
    const size_t limit = get_hash_memory_limit() / (sorted_ != nullptr ? 2 : 1);
    const bool is_whole = inner_.spill().depth() == 0;
    kept_.clear();
    if (is_whole) {
      const size_t fitting = limit / RowTable::bytes_for(1, inner_.layout().words());
      kept_.table.reserve(static_cast<size_t>(
          std::min(1.05 * inner_.input().expected_rows(), static_cast<double>(fitting))));
    }
    // Stays 0 while all rows have the same code, in which case splitting cannot help.
    Word differences = 0;
    while (inner_.next()) {
      const Selection rows = inner_.rows_to_keep();
      kept_.add(inner_.batch(), rows, inner_.codes());
      for (size_t at = 0; differences == 0 && at < rows.size(); at++)
        differences = inner_.codes()[rows[at]] ^ kept_.table.code(1);
      most_bytes_ = std::max(most_bytes_, kept_.bytes());
      const bool is_full = kept_.bytes() > limit || kept_.table.size() > RowTable::kMostRows / 2;
      if (is_full && differences != 0 && inner_.spill().can_split()) {
        split();
        return false;
      }
      if (kept_.table.size() > RowTable::kMostRows) fail_for_duplicates();
    }
    sorted_ != nullptr ? kept_.table.sort(pause_for_interrupts)
                       : kept_.table.chain(pause_for_interrupts);
    if (is_whole && filters_outer_) fill_key_filter();
    add_count(parts_.state.ss.ps, kWorkDone, kept_.table.size());
    forget_matches();
    return true;
  }

  // It does not pay for an inner side that is about as large as the outer.
  void fill_key_filter() {
    key_filter_.is_ready = 2 * static_cast<double>(kept_.table.size()) < rows_before_filters();
    if (!key_filter_.is_ready) return;
    key_filter_.codes.reset(kept_.table.size());
    for (RowTable::Number row = 1; row <= kept_.table.size(); row++)
      key_filter_.codes.add(kept_.table.code(row));
  }

  double rows_before_filters() const {
    return std::max<double>(parts_.outer.expected_rows(), 8 * kBatchSize);
  }

  [[noreturn]] static void fail_for_duplicates() {
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("too many rows have the same join key"),
            errdetail("An mmrel join holds at most %zu rows of one key.", RowTable::kMostRows),
            errhint("Turn off mmrel.enable_hash_join and mmrel.enable_sort_merge."));
  }

  void split() {
    assert(inner_.spill().depth() == outer_.spill().depth());
    for (RowTable::Number row = 1; row <= kept_.table.size(); row++) {
      CHECK_FOR_INTERRUPTS();
      inner_.spill().write(kept_.table.code(row), kept_.table.record(row));
    }
    kept_.clear();
    for (JoinSide* side : {&inner_, &outer_}) {
      while (side->next()) side->spill().write(side->batch(), side->rows_to_keep(), side->codes());
      side->spill().finish_split();
    }
  }

  Rows* hash_outer() {
    if (!outer_.next()) return nullptr;
    if (outer_.matchable().size() < outer_.batch().size())
      std::fill_n(firsts_, outer_.batch().size(), 0);
    kept_.table.find_all(outer_.matchable(), outer_.codes(), firsts_);
    return &outer_.batch();
  }

  Rows* merge_outer() {
    const RowTable& sorted = sorted_->rows.table;
    if (sorted_->next > sorted.size() && !sort_more_outer()) return nullptr;
    const size_t count = std::min(sorted.size() + 1 - sorted_->next, kBatchSize);
    const Word* records[kBatchSize];
    RowTable::Number& cursor = sorted_->inner_cursor;
    for (size_t row = 0; row < count; row++, sorted_->next++) {
      const Word code = sorted.code(sorted_->next);
      records[row] = sorted.record(sorted_->next);
      cursor = kept_.table.skip_below(cursor, code);
      firsts_[row] = cursor <= kept_.table.size() && kept_.table.code(cursor) == code ? cursor : 0;
    }
    sorted_->reader.point_at({records, count});
    sorted_->batch.start(count);
    return &sorted_->batch;
  }

  bool sort_more_outer() {
    sorted_->clear();
    KeptRows& rows = sorted_->rows;
    while (rows.bytes() < get_hash_memory_limit() / 2 && rows.table.size() < RowTable::kMostRows &&
           outer_.next())
      rows.add(outer_.batch(), outer_.rows_to_keep(), outer_.codes());
    most_bytes_ = std::max(most_bytes_, kept_.bytes() + rows.bytes());
    rows.table.sort(pause_for_interrupts);
    return rows.table.size() > 0;
  }

  size_t list_firsts() {
    Pairs& pairs = parts_.pairs;
    BatchRow* outer_rows = pairs.outer_rows();
    size_t count = 0;
    for (const BatchRow row : std::exchange(wanted_, {})) {
      outer_rows[count] = row;
      found_[count++] = firsts_[row];
      pairs.may_have_more.of[row] = true;
    }
    return count;
  }

  // An inner row that is only to be marked needs no second match, and so leaves its chain.
  size_t list_all() {
    const Pairs& pairs = parts_.pairs;
    BatchRow* outer_rows = pairs.outer_rows();
    const size_t room = pairs.capacity;
    const bool skips_matched = only_marks_inner();
    const auto is_matched = [&](RowTable::Number row) { return is_matched_[row] != 0; };
    size_t count = 0;
    RowTable::Number current = current_;
    while (!wanted_.empty() && count < room) {
      const BatchRow row = wanted_.front();
      if (current == 0) current = firsts_[row];
      if (pairs.settled.of[row]) current = 0;
      for (; current != 0 && count < room; current = kept_.table.next_equal(current)) {
        outer_rows[count] = row;
        found_[count] = current;
        count += skips_matched && is_matched(current) ? 0 : 1;
        if (skips_matched) kept_.table.unlink_after(current, is_matched);
      }
      if (current == 0) wanted_ = wanted_.subspan(1);
    }
    current_ = current;
    return count;
  }

  JoinParts parts_;
  JoinKind kind_;
  JoinSide inner_;
  JoinSide outer_;
  RecordReader reader_;
  // For pairs whose codes are equal although their keys may not be.
  Filter key_check_;

  KeptRows kept_;
  bool is_loaded_ = false;
  size_t most_bytes_ = 0;
  KeyFilter key_filter_;
  bool filters_outer_;
  // Only in a sort merge.
  SortedOuter* sorted_ = nullptr;

  // For a join that tracks inner rows. A lane of the joined rows has their numbers.
  size_t number_lane_ = 0;
  Vector<uint8_t> is_matched_;
  RowTable::Number next_unchecked_ = 1;

  // For the current outer batch. firsts_ has the first inner row with each outer row's code, or 0.
  RowTable::Number firsts_[kBatchSize];
  Selection wanted_;
  BatchRow candidates_[kBatchSize];
  MatchMode mode_ = MatchMode::kAll;
  // The next candidate for wanted_.front(), or 0 if that row has not been started.
  RowTable::Number current_ = 0;
  RowTable::Number found_[kBatchSize];
};

}  // namespace

Matcher* match_by_codes(const JoinParts& parts, Input& inner) {
  return make_in<CodeMatcher>(parts.evaluator.context(), parts, inner);
}

}  // namespace mmrel
