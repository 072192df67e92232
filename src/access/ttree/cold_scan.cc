#include "mmrel/access/ttree/cold_scan.h"

extern "C" {
#include "storage/predicate.h"
}

namespace mmrel {
namespace {

constexpr size_t kWindowGrowthFactor = 8;

}  // namespace

size_t seek_saved(SavedRows& saved, IndexReader& reader, const Place& place, size_t least,
                  size_t most) {
  assert(least <= most && most <= saved.order.size());
  OrderReader& order = saved.order;
  size_t begin = std::clamp(order.count_below(place.low), least, most);
  if (!place.ties) return begin;
  size_t end =
      place.high == UINT64_MAX ? most : std::clamp(order.count_below(place.high + 1), begin, most);

  const auto side_of = [&](size_t at) -> std::optional<Side> {
    CHECK_FOR_INTERRUPTS();
    const uint64_t row = order[at].row;
    if (order.failed()) return Side::kAfter;
    if (place.needs_key() && !saved.read_key(RowId::from_number(row), reader.key))
      return std::nullopt;
    return place.side_of(row);
  };
  while (begin < end) {
    const size_t middle = begin + (end - begin) / 2;
    size_t at = middle;
    std::optional<Side> side;
    while (at < end && !(side = side_of(at))) at++;
    if (side == Side::kBefore) {
      begin = at + 1;
    } else {
      end = middle;
    }
  }
  return begin;
}

ColdScan::ColdScan(IndexScanDesc scan, IndexReader& reader, TableIndex& shared,
                   RemainingRange& remaining, MemoryContext context)
    : scan_(scan),
      reader_(reader),
      shared_(shared),
      remaining_(remaining),
      saved_(scan->indexRelation, shared, context),
      next_key_(context->parent),
      rows_(memory_in(context)),
      passed_(memory_in(context)) {}

std::optional<std::span<const RowId>> ColdScan::take(bool forward, RowOrder order, size_t most) {
  assert(most > 0);
  assert(taken_ <= resident_ && resident_ <= rows_.size());
  while (taken_ == rows_.size()) {
    if (!has_more_) return std::span<const RowId>();
    note_last_passed();
    if (!shared_.is_partly_loaded || saved_.fall_back_if_damaged()) return std::nullopt;
    list_window(forward);
  }
  const std::span rest(rows_.data() + taken_, rows_.size() - taken_);
  if (taken_ == resident_) resident_ += await_rows(saved_.table(), rest, order);
  const size_t count = std::min(resident_ - taken_, most);
  taken_ += count;
  return rest.first(count);
}

void ColdScan::resume_from(RowId row) {
  if (!saved_.read_any_key(row, remaining_.last_key))
    elog(ERROR, "an mmrel row was reclaimed while in use");
}

// Moves the start of the remaining range past the last live row of passed_. The partitions of those
// rows are all loaded by now. A row that has died since cannot be returned again.
void ColdScan::note_last_passed() {
  for (; !passed_.empty(); passed_.pop_back()) {
    if (!saved_.read_key(passed_.back(), next_key_)) continue;
    std::swap(next_key_, remaining_.last_key);
    remaining_.pass(passed_.back());
    passed_.clear();
    return;
  }
}

// A tree entry whose row the order covers has been merged in meanwhile. Its row is listed from the
// order, but the entry still marks a place. Rows that are listed before the order turns out to be
// damaged are valid.
void ColdScan::list_window(bool forward) {
  assert(taken_ == rows_.size() && passed_.empty());
  PredicateLockRelation(scan_->indexRelation, scan_->xs_snapshot);
  rows_.clear();
  taken_ = resident_ = 0;
  const auto seek_ahead = [&](const Place& place) {
    return seek_saved(saved_, reader_, place, std::min(place_, goal_), std::max(place_, goal_));
  };
  if (!std::exchange(is_placed_, true)) {
    place_ = seek_saved(saved_, reader_, remaining_.origin(forward), 0, saved_.order.size());
    goal_ = forward ? saved_.order.size() : 0;
    goal_ = seek_ahead(forward ? remaining_.end : remaining_.start);
  }

  for (Place place(reader_); rows_.size() < window_;) {
    CHECK_FOR_INTERRUPTS();
    bool is_covered = false;
    const std::optional<RowId> next = next_in_tree(forward, is_covered);
    Term terms[kMaxKeyColumns];
    const size_t limit =
        next
            ? seek_ahead(place.set(next_key_, terms, *next, forward ? Edge::kAfter : Edge::kBefore))
            : goal_;
    list_saved(forward, limit);
    const bool is_cut_short = place_ != limit || saved_.order.failed();
    has_more_ = next || is_cut_short;
    if (is_cut_short || !next) break;
    if (!is_covered) rows_.push_back(*next);
    std::swap(next_key_, remaining_.last_key);
    remaining_.pass(next);
    passed_.clear();
  }
  window_ = std::min(window_ * kWindowGrowthFactor, SavedRows::kMaxRowsPerRequest);
}

// A row that reuses a listed slot later is too new for an MVCC snapshot. Any other snapshot would
// mistake it for the row that the order names, so for those the row is loaded and checked now.
void ColdScan::list_saved(bool forward, size_t limit) {
  const bool is_mvcc = IsMVCCSnapshot(scan_->xs_snapshot);
  while (place_ != limit && rows_.size() < window_ && !saved_.order.failed()) {
    const RowId row = RowId::from_number(saved_.order[forward ? place_++ : --place_].row);
    if (saved_.order.failed() || (is_mvcc ? !saved_.covers(row) : !saved_.has(row))) continue;
    rows_.push_back(row);
    passed_.push_back(row);
  }
}

// Returns the row of the range's next entry in the tree, and leaves its key in next_key_.
std::optional<RowId> ColdScan::next_in_tree(bool forward, bool& is_covered) {
  RowIndex& entries = *reader_.entries;
  for (;;) {
    CHECK_FOR_INTERRUPTS();
    Position at = entries.tree().seek(remaining_.origin(forward));
    const Step step = forward && at.index == at.count ? TTree::step_right(at) : Step::kMoved;
    if (step == Step::kAtEnd) return std::nullopt;
    if (step == Step::kStale) continue;
    const std::optional<uint32_t> stop =
        forward ? TTree::reach_right(at, remaining_.end) : TTree::reach_left(at, remaining_.start);
    if (!stop) continue;
    if (*stop == at.index) return std::nullopt;

    const KeyRef ref = at.entry(forward ? at.index : at.index - 1).ref;
    if (!at.valid()) continue;
    const RowId row = entries.row_of(ref);
    is_covered = saved_.covers(row);
    if (next_key_.read(entries, ref, reader_.order.size()) && at.valid()) return row;
  }
}

}  // namespace mmrel
