// Merging sorted entries into a tree that is in use, a node at a time.
#include "mmrel/access/ttree/method.h"
#include "mmrel/access/ttree/place.h"

namespace mmrel {
namespace {

// The nodes that one step adds are all latched at once.
constexpr size_t kMaxItemsPerStep = 4096;

class Merger {
 public:
  Merger(Relation relation, Relation index, RowIndex& entries)
      : relation_(relation),
        entries_(entries),
        reader_(index, entries, CurrentMemoryContext),
        key_(CurrentMemoryContext),
        merged_(array_in<Entry>(CurrentMemoryContext, kMaxItemsPerStep + kNodeCapacity)) {}

  // Adds the leading items that belong in the same node as the first item. Returns their number,
  // which is 0 if a writer interfered.
  size_t step(std::span<const BuildItem> items) {
    assert(!items.empty() && items.size() <= kMaxItemsPerStep);
    key_.read_with_retry(entries_, items[0].ref, reader_.order.size());
    const Position at = entries_.tree().seek(place_of(RowId::from_number(items[0].row)));
    Position next = at;
    const Step moved = TTree::step_right(next);
    std::optional<size_t> count = items.size();
    if (moved == Step::kMoved) count = count_before(next, 0, items);
    if (moved == Step::kStale || count.value_or(0) == 0) return 0;
    items = items.first(*count);

    Entry* out = merged_;
    const auto take = [&](size_t more) {
      for (const BuildItem& item : items.first(more)) *out++ = {item.code, item.ref};
      items = items.subspan(more);
    };
    for (size_t index = 0; index < at.count; index++) {
      const std::optional<size_t> before = index < at.index ? 0 : count_before(at, index, items);
      if (!before) return 0;
      take(*before);
      *out++ = at.entry(index);
    }
    take(items.size());

    const Insertion result = entries_.tree().refill(at, {merged_, out}, Urgency::kWithinLimit);
    if (result == Insertion::kNoMemory) fail_out_of_memory(relation_);
    return result == Insertion::kDone ? *count : 0;
  }

 private:
  Place& place_of(RowId row) { return place_.set(key_, terms_, row, Edge::kBefore); }

  // Counts the items that precede an entry of the tree. Returns nothing if the position is stale.
  std::optional<size_t> count_before(const Position& position, size_t index,
                                     std::span<const BuildItem> items) {
    const Entry entry = position.entry(index);
    if (!position.valid()) return std::nullopt;
    const auto tie = std::ranges::lower_bound(items, entry.prefix, {}, &BuildItem::code);
    if (tie == items.end() || tie->code != entry.prefix) return tie - items.begin();

    const RowId row = entries_.row_of(entry.ref);
    if (!key_.read(entries_, entry.ref, reader_.order.size()) || !position.valid())
      return std::nullopt;
    const Place& place = place_of(row);
    const auto precedes_entry = [&](const BuildItem& item) {
      if (item.code != entry.prefix) return false;
      if (place.needs_key()) reader_.key.read_with_retry(entries_, item.ref, reader_.order.size());
      return place.side_of(item.row) == Side::kBefore;
    };
    return std::partition_point(tie, items.end(), precedes_entry) - items.begin();
  }

  Relation relation_;
  RowIndex& entries_;
  IndexReader reader_;
  KeyBuffer key_;
  Term terms_[kMaxKeyColumns];
  Place place_{reader_};
  Entry* merged_;
};

}  // namespace

void merge_into_ttree(const OpenIndex& open, std::span<const BuildItem> items) {
  for (Merger merger(open.table, open.index, open.entries); !items.empty();) {
    CHECK_FOR_INTERRUPTS();
    items = items.subspan(merger.step(items.first(std::min(items.size(), kMaxItemsPerStep))));
  }
}

}  // namespace mmrel
