// The joins that need no index. Both keep the inner rows as handles beside the hash codes of their
// keys.
//
// The hash join chains the inner rows in buckets. The sort merge sorts them by code, and sorts the
// outer rows too, as many at a time as memory allows. Duplicates then lie together, and are read
// from the cache.
#include <cassert>

#include "mmrel/kernel/row_table.h"
#include "mmrel/query/run/matcher.h"
#include "mmrel/query/run/spillable_input.h"

extern "C" {
#include "optimizer/clauses.h"
}

namespace mmrel {
namespace {

void pause_for_interrupts() { CHECK_FOR_INTERRUPTS(); }

// Rows that outlast their batches.
struct KeptRows {
  KeptRows(size_t words_of_row, MemoryContext context)
      : table(bulk_memory_in(context), words_of_row), packed(memory_in(context)) {}

  // Returns the address after the row's handles, for any extra word.
  Word* add(const Rows& rows, size_t row, Word code) {
    Handle* handles = table.add(code);
    for (const Rows::Lane& lane : rows.lanes()) *handles++ = retain(lane, row, packed);
    return handles;
  }

  size_t bytes() const { return table.bytes() + packed.bytes(); }

  void clear() {
    table.clear();
    packed.release();
  }

  RowTable table;
  Scratch packed;
};

Keys& keys_of(const JoinParts& parts, Operand operand) {
  const JoinType type = parts.spec.join_type;
  const bool keeps_unmatched =
      operand == Operand::kLeft ? type == JOIN_RIGHT : type == JOIN_LEFT || type == JOIN_ANTI;
  Keys& keys = *make_in<Keys>(parts.evaluator.context(), parts.evaluator,
                              keeps_unmatched ? AfterNull::kGoOn : AfterNull::kStop);
  for (const OpExpr* key : Members<OpExpr*>(parts.spec.keys)) {
    keys.add(static_cast<Expr*>(list_nth(key->args, operand == Operand::kLeft ? 0 : 1)), key->opno,
             key->inputcollid, operand);
  }
  return keys;
}

class CodeMatcher final : public Matcher {
 public:
  CodeMatcher(const JoinParts& parts, Input& inner)
      : parts_(parts),
        sorts_(parts.spec.method == Method::kSortMerge),
        is_right_join_(parts.spec.join_type == JOIN_RIGHT),
        inner_input_(inner),
        inner_keys_(keys_of(parts, Operand::kLeft)),
        inner_(inner, inner_keys_, context()),
        outer_(parts.outer, keys_of(parts, Operand::kRight), context()),
        kept_(inner.rows().lanes().size(), context()),
        is_matched_(memory_in(context())),
        sorted_outer_(parts.outer.rows().lanes().size() + 1, context()) {
    assert(sorts_ || parts.spec.method == Method::kHashJoin);
    if (!inner_keys_.are_exact() || is_right_join_)
      recheck_.emplace(parts.evaluator, parts.spec.keys);
    for (const Rows::Lane& lane : inner.rows().lanes()) {
      if (TableSource* table = lane.source->as_table()) table->expect_random_access();
    }
  }

  bool next_outer() override {
    const JoinType type = parts_.spec.join_type;
    const bool is_starting = !is_loaded_ && inner_.depth() == 0;
    if (is_starting && parts_.spec.starts_with_outer && !parts_.outer.has_next()) return false;
    for (;;) {
      is_loaded_ = is_loaded_ || load_inner();
      const bool needs_outer = kept_.table.size() > 0 || type == JOIN_LEFT || type == JOIN_ANTI;
      if (is_loaded_ && needs_outer && (sorts_ ? merge_outer() : hash_outer())) return true;
      if ((is_loaded_ && has_unchecked_inner()) || !inner_.start_next_part()) return false;
      outer_.start_next_part();
      assert(outer_.depth() == inner_.depth());
      is_loaded_ = false;
    }
  }

  void start(std::span<const BatchRow> rows, MatchMode mode) override {
    assert(is_loaded_);
    wanted_ = rows;
    mode_ = mode;
    current_ = 0;
  }

  bool find() override {
    if (wanted_.empty()) return false;
    Pairs& pairs = parts_.pairs;
    const size_t count = mode_ == MatchMode::kFirst ? list_firsts() : list_all();
    copy_found(count);
    pairs.finish(count);
    // A right join tracks matches by inner row, so replace each pair's outer row with its inner
    // row's number.
    if (is_right_join_) std::copy_n(found_, count, pairs.outer_rows());
    if (recheck_ && (!inner_keys_.are_exact() || has_kept_null_)) recheck_->apply(pairs.joined());
    return true;
  }

  void note_matches() override {
    assert(is_right_join_);
    const Pairs& pairs = parts_.pairs;
    for (const Word row : std::span(pairs.outer_rows(), pairs.joined().size()))
      is_matched_[row] = 1;
  }

  bool find_unmatched_inner() override {
    if (!is_loaded_ || !has_unchecked_inner()) return false;
    size_t count = 0;
    for (; count < kBatchSize && has_unchecked_inner(); next_unchecked_++) {
      found_[count] = next_unchecked_;
      count += is_matched_[next_unchecked_] == 0 ? 1 : 0;
    }
    copy_found(count);
    parts_.pairs.finish_without_outer(count);
    return true;
  }

  // Reuse the inner rows if none were spilled and no parameter that affects them has changed.
  void rescan() override {
    const bool has_changed = inner_input_.propagate_parameters() ||
                             (parts_.state.ss.ps.chgParam != nullptr && keys_have_parameters());
    if (has_changed || !is_loaded_ || inner_.depth() > 0) {
      inner_.reset();
      inner_input_.restart();
      is_loaded_ = false;
    }
    outer_.reset();
    sorted_outer_.clear();
    next_sorted_ = 1;
    forget_matches();
  }

  void end() override {
    inner_.reset();
    outer_.reset();
  }

  void explain(const Explainer& explainer) const override {
    explainer.count(sorts_ ? "Inner Rows Sorted" : "Rows Hashed", kWorkDone);
    explainer.memory("Memory Usage", most_bytes_);
    explainer.memory("Disk Usage", inner_.bytes_spilled() + outer_.bytes_spilled());
  }

 private:
  MemoryContext context() const { return parts_.evaluator.context(); }

  bool keys_have_parameters() const {
    return pull_paramids(reinterpret_cast<Expr*>(parts_.spec.keys)) != nullptr;
  }

  bool has_unchecked_inner() const {
    return is_right_join_ && next_unchecked_ <= kept_.table.size();
  }

  void forget_matches() {
    if (is_right_join_) is_matched_.assign(kept_.table.size() + 1, 0);
    next_unchecked_ = 1;
  }

  void copy_found(size_t count) const {
    for (size_t lane = 0; lane < inner_input_.rows().lanes().size(); lane++) {
      Handle* handles = parts_.pairs.inner(lane);
      for (size_t pair = 0; pair < count; pair++) {
        handles[pair] = kept_.table.handles(found_[pair])[lane];
      }
    }
  }

  // Reads the inner rows into kept_. False if they did not fit in memory, and both sides have been
  // split into parts instead.
  bool load_inner() {
    const size_t limit = get_hash_memory_limit() / (sorts_ ? 2 : 1);
    kept_.clear();
    if (inner_.depth() == 0) {
      const size_t fitting = limit / RowTable::bytes_for(1, inner_.rows().lanes().size());
      kept_.table.reserve(static_cast<size_t>(
          std::min(1.05 * inner_input_.expected_rows(), static_cast<double>(fitting))));
    }
    // Stays 0 while all rows have the same code, in which case splitting cannot help.
    Word differences = 0;
    while (inner_.next()) {
      const Codes& codes = inner_.codes();
      has_kept_null_ |= is_right_join_ && codes.any_null;
      for (size_t row = 0; row < inner_.rows().size(); row++) {
        if (codes.has_null[row] && !is_right_join_) continue;
        kept_.add(inner_.rows(), row, codes.values[row]);
        differences |= codes.values[row] ^ kept_.table.code(1);
      }
      most_bytes_ = std::max(most_bytes_, kept_.bytes());
      const bool is_full = kept_.bytes() > limit || kept_.table.size() > RowTable::kMostRows / 2;
      if (is_full && differences != 0 && inner_.can_split()) {
        split();
        return false;
      }
      if (kept_.table.size() > RowTable::kMostRows) fail_for_duplicates();
    }
    sorts_ ? kept_.table.sort(pause_for_interrupts) : kept_.table.chain(pause_for_interrupts);
    add_count(parts_.state.ss.ps, kWorkDone, kept_.table.size());
    forget_matches();
    return true;
  }

  [[noreturn]] static void fail_for_duplicates() {
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("too many rows have the same join key"),
            errdetail("An mmrel join holds at most %zu rows of one key.", RowTable::kMostRows),
            errhint("Turn off mmrel.enable_hash_join and mmrel.enable_sort_merge."));
  }

  void split() {
    assert(inner_.depth() == outer_.depth());
    for (RowTable::Number row = 1; row <= kept_.table.size(); row++) {
      CHECK_FOR_INTERRUPTS();
      inner_.spill(kept_.table.code(row), false, kept_.table.handles(row));
    }
    kept_.clear();
    for (SpillableInput* side : {&inner_, &outer_}) {
      while (side->next()) {
        for (size_t row = 0; row < side->rows().size(); row++) {
          if (side == &outer_ || is_right_join_ || !side->codes().has_null[row]) side->spill(row);
        }
      }
      side->finish_split();
    }
  }

  bool hash_outer() {
    if (!outer_.next()) return false;
    const Codes& codes = outer_.codes();
    const size_t count = outer_.rows().size();
    kept_.table.find_all({codes.values, count}, firsts_);
    for (size_t row = 0; codes.any_null && row < count; row++) {
      firsts_[row] = codes.has_null[row] ? 0 : firsts_[row];
    }
    return true;
  }

  bool merge_outer() {
    const RowTable& sorted = sorted_outer_.table;
    if (next_sorted_ > sorted.size() && !sort_more_outer()) return false;
    const std::span<const Rows::Lane> lanes = outer_.rows().lanes();
    const size_t count = std::min(sorted.size() + 1 - next_sorted_, kBatchSize);
    for (size_t row = 0; row < count; row++, next_sorted_++) {
      const Word code = sorted.code(next_sorted_);
      const Handle* handles = sorted.handles(next_sorted_);
      for (const Rows::Lane& lane : lanes) lane.handles[row] = *handles++;
      const bool has_null = *handles != 0;
      cursor_ = kept_.table.skip_below(cursor_, code);
      const bool found = cursor_ <= kept_.table.size() && kept_.table.code(cursor_) == code;
      firsts_[row] = found && !has_null ? cursor_ : 0;
    }
    outer_.rows().start(count);
    return true;
  }

  bool sort_more_outer() {
    sorted_outer_.clear();
    next_sorted_ = cursor_ = 1;
    while (sorted_outer_.bytes() < get_hash_memory_limit() / 2 &&
           sorted_outer_.table.size() < RowTable::kMostRows && outer_.next()) {
      const Codes& codes = outer_.codes();
      for (size_t row = 0; row < outer_.rows().size(); row++) {
        *sorted_outer_.add(outer_.rows(), row, codes.values[row]) = codes.has_null[row] ? 1 : 0;
      }
    }
    most_bytes_ = std::max(most_bytes_, kept_.bytes() + sorted_outer_.bytes());
    sorted_outer_.table.sort(pause_for_interrupts);
    return sorted_outer_.table.size() > 0;
  }

  size_t list_firsts() {
    Pairs& pairs = parts_.pairs;
    Word* outer_rows = pairs.outer_rows();
    size_t count = 0;
    for (const size_t row : std::exchange(wanted_, {})) {
      const RowTable::Number first = firsts_[row];
      outer_rows[count] = row;
      found_[count] = first;
      pairs.may_have_more.of[row] = first != 0;
      count += first != 0 ? 1 : 0;
    }
    return count;
  }

  size_t list_all() {
    const Pairs& pairs = parts_.pairs;
    Word* outer_rows = pairs.outer_rows();
    const size_t room = pairs.capacity;
    size_t count = 0;
    RowTable::Number current = current_;
    while (!wanted_.empty() && count < room) {
      const size_t row = wanted_.front();
      if (current == 0) current = firsts_[row];
      if (pairs.settled.of[row]) current = 0;
      for (; current != 0 && count < room; current = kept_.table.next_equal(current)) {
        outer_rows[count] = row;
        found_[count++] = current;
      }
      if (current == 0) wanted_ = wanted_.subspan(1);
    }
    current_ = current;
    return count;
  }

  JoinParts parts_;
  bool sorts_;
  bool is_right_join_;
  Input& inner_input_;
  Keys& inner_keys_;
  SpillableInput inner_;
  SpillableInput outer_;
  std::optional<Filter> recheck_;

  KeptRows kept_;
  bool is_loaded_ = false;
  size_t most_bytes_ = 0;

  // For a right join, which also keeps inner rows with null keys. A real key may have the same code
  // as a null, so pairs then need a recheck.
  bool has_kept_null_ = false;
  Vector<uint8_t> is_matched_;
  RowTable::Number next_unchecked_ = 1;

  // For a sort merge. After each row's handles comes a word that says whether it has a null key.
  KeptRows sorted_outer_;
  RowTable::Number next_sorted_ = 1;
  RowTable::Number cursor_ = 1;

  // For the current outer batch. firsts_ has the first inner row with each outer row's code, or 0.
  RowTable::Number firsts_[kBatchSize];
  std::span<const BatchRow> wanted_;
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
