#include "mmrel/query/sort/sorter.h"

namespace mmrel {

struct Merger::Run {
  Run(const Merger& merger, RecordLayout& layout)
      : reader(layout, merger.tapes_, merger.context_),
        columns(array_in<const Column*>(merger.context_, merger.keys_.size())) {}

  bool has_ended() { return row == reader.rows().size(); }

  Tape tape;
  TapeReader reader;
  size_t row = 0;
  const Column** columns;
  // Of the first key. They order the rows where they differ, and are 0 if the key has none.
  Word codes[kBatchSize];
};

Merger::Merger(std::span<SortKey* const> keys, RecordLayout& layout, Tapes& tapes,
               MemoryContext context)
    : keys_(keys),
      layout_(layout),
      tapes_(tapes),
      context_(context),
      runs_(memory_in(context)),
      winners_(memory_in(context)),
      heads_(memory_in(context)) {}

void Merger::read_batch(Run& run) {
  run.row = 0;
  if (!run.reader.read(run.tape, kBytesPerRun / 4)) return;
  Rows& batch = run.reader.rows();
  for (size_t key = 0; key < keys_.size(); key++)
    run.columns[key] = &batch.column(keys_[key]->attribute);

  const SortKey& first = *keys_[0];
  const bool has_codes = first.order.has_codes();
  std::fill_n(run.codes, batch.size(), has_codes && !first.nulls_first ? UINT64_MAX : 0);
  BatchRow present[kBatchSize];
  if (has_codes)
    first.order.read_codes(*run.columns[0], batch.all().without_nulls(*run.columns[0], present),
                           run.codes);
}

// Of equal rows, the one from the earlier run comes first.
bool Merger::precedes(size_t a, size_t b) const {
  if (heads_[a] != heads_[b]) [[likely]]
    return heads_[a] < heads_[b];
  Run& left = *runs_[a];
  Run& right = *runs_[b];
  if (left.has_ended() || right.has_ended()) return right.has_ended();
  for (size_t key = 0; key < keys_.size(); key++) {
    const Column& other = *right.columns[key];
    const int order = keys_[key]->compare(*left.columns[key], left.row,
                                          {other.values[right.row], other.is_null(right.row)});
    if (order != 0) return order < 0;
  }
  return a < b;
}

void Merger::replay(size_t run) {
  heads_[run] = runs_[run]->has_ended() ? UINT64_MAX : runs_[run]->codes[runs_[run]->row];
  size_t winner = run;
  for (size_t node = count_ + run; node > 1; node /= 2) {
    const size_t other = winners_[node ^ 1];
    winners_[node / 2] = winner = precedes(other, winner) ? other : winner;
  }
}

void Merger::start(std::span<const Tape> runs) {
  count_ = runs.size();
  while (runs_.size() < count_) runs_.push_back(make_in<Run>(context_, *this, layout_));
  winners_.resize(2 * count_);
  heads_.resize(count_);
  for (size_t run = 0; run < count_; run++) {
    runs_[run]->tape = runs[run];
    read_batch(*runs_[run]);
    heads_[run] = runs_[run]->has_ended() ? UINT64_MAX : runs_[run]->codes[0];
    winners_[count_ + run] = run;
  }
  for (size_t node = count_ - 1; node > 0; node--) {
    const size_t left = winners_[2 * node];
    const size_t right = winners_[2 * node + 1];
    winners_[node] = precedes(left, right) ? left : right;
  }
  is_winner_drained_ = false;
}

// The records lie in the runs' batches, so a result ends where one of those does.
size_t Merger::next(size_t most, const Word** records) {
  if (std::exchange(is_winner_drained_, false)) {
    read_batch(*runs_[winners_[1]]);
    replay(winners_[1]);
  }
  size_t count = 0;
  while (count < most && !runs_[winners_[1]]->has_ended()) {
    Run& run = *runs_[winners_[1]];
    records[count++] = run.reader.record(run.row++);
    is_winner_drained_ = run.has_ended();
    if (is_winner_drained_) break;
    replay(winners_[1]);
  }
  return count;
}

}  // namespace mmrel
