// Filling an empty tree with the entries of a table's rows.
// clang-format off
#include <boost/sort/pdqsort/pdqsort.hpp>
// clang-format on
#include "mmrel/access/index/unique.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/ttree/method.h"
#include "mmrel/access/ttree/place.h"
#include "mmrel/storage/row_copy.h"

namespace mmrel {
namespace {

using Item = BuildItem;

constexpr size_t kPivotSamples = 15;
// A sort of this many takes a fraction of a second.
constexpr size_t kMostItemsUninterrupted = size_t{2} << 20;

void sort_by_prefix(std::span<Item> items) {
  const auto less = [](const Item& a, const Item& b) {
    return (static_cast<uint128>(a.code) << 64 | a.row) <
           (static_cast<uint128>(b.code) << 64 | b.row);
  };
  CHECK_FOR_INTERRUPTS();
  if (items.size() <= kMostItemsUninterrupted) {
    return boost::sort::pdqsort_branchless(items.begin(), items.end(), less);
  }
  const size_t half = items.size() / 2;
  std::ranges::nth_element(items, items.begin() + static_cast<ptrdiff_t>(half), less);
  sort_by_prefix(items.first(half));
  sort_by_prefix(items.subspan(half));
}

class EveryEntry final : public EntryFilter {
  uint64_t choose(std::span<const FieldRef> /*refs*/) override { return ~uint64_t{0}; }
};

// Sorts the entries by prefix, and only those that tie by their keys.
class Filler {
 public:
  Filler(Relation relation, Relation index, IndexInfo* info, RowIndex& entries)
      : relation_(relation),
        index_(index),
        info_(info),
        context_(CurrentMemoryContext),
        ties_context_(new_context(context_, "ttree ties")),
        reader_(index, entries, context_),
        items_(memory_in(context_)) {}

  IndexBuildResult run() {
    double rows = 0;
    if (can_read_fields()) {
      prepare_for_build(relation_, index_, info_);
      if (const std::optional<IndexBuildResult> result = append_ascending()) return *result;
      for_each_partition_of_items([&](std::span<const Item> items) {
        if (items_.empty()) items_.reserve(reader_.entries->rows().usage().live_rows + kMaxSlots);
        items_.insert(items_.end(), items.data(), items.data() + items.size());
        rows += count_current(items);
        return true;
      });
    } else {
      rows = list_items(relation_, index_, info_, *reader_.entries, items_);
      choose_pivot();
      for (Item& item : items_) add_prefix(item);
    }

    const std::span all(items_.data(), items_.size());
    sort_by_prefix(all);
    for (size_t first = 0, end = 0; first < all.size(); first = end) {
      CHECK_FOR_INTERRUPTS();
      for (end = first + 1; end < all.size() && all[end].code == all[first].code;) end++;
      const std::span<Item> ties = all.subspan(first, end - first);
      if (ties.size() > 1 && (info_->ii_Unique || !ties[0].decisive)) sort_ties(ties);
      for (const Item& item : ties) append(item);
    }
    return {rows, static_cast<double>(all.size())};
  }

 private:
  struct Tie {
    Item item;
    Datum* keys;
    bool* nulls;
  };

  Item item_of(RowId row, FieldRef ref, const Datum* keys, const bool* nulls, bool current) const {
    Term terms[kMaxKeyColumns];
    const PrefixBuilder prefix =
        reader_.order.prefix_of(reader_.order.terms_of(keys, nulls, terms));
    return {prefix.low(), row.number(), current ? 1U : 0U, prefix.decisive() ? 1U : 0U, ref};
  }

  void add_prefix(Item& item) {
    CHECK_FOR_INTERRUPTS();
    reader_.key.read_steady(*reader_.entries, item.ref, reader_.order.size());
    Term terms[kMaxKeyColumns];
    const PrefixBuilder prefix =
        reader_.order.prefix_of_entry(reader_.order.terms_of(reader_.key, terms));
    item.code = prefix.low();
    item.decisive = prefix.decisive();
  }

  // The median of a sample is likely to begin as most keys do.
  void choose_pivot() {
    if (items_.empty()) return;
    Tie samples[kPivotSamples];
    for (size_t number = 0; number < kPivotSamples; number++) {
      samples[number] = read_key(items_[number * items_.size() / kPivotSamples]);
    }
    sort_interruptibly(std::span<Tie>(samples),
                       [this](const Tie& a, const Tie& b) { return compare_keys(a, b); });
    add_prefix(samples[kPivotSamples / 2].item);
  }

  void append(const Item& item) const {
    if (!reader_.entries->tree().append({item.code, item.ref}, Urgency::kWithinLimit)) {
      fail_out_of_memory(relation_);
    }
  }

  static double count_current(std::span<const Item> items) {
    return static_cast<double>(
        std::ranges::count_if(items, [](const Item& item) { return item.current != 0; }));
  }

  // Whether every row's prefix can be made straight from its slot, under the latch.
  bool can_read_fields() const {
    for (size_t column = 0; column < reader_.order.size(); column++) {
      const Coding coding = reader_.order.term(column, 0, true).comparer.coding;
      if (!reader_.entries->by_value().test(column) || coding >= Coding::kAbbreviated) return false;
    }
    return reads_fields(*reader_.entries, info_);
  }

  [[gnu::flatten]] size_t read_fields(Partition& partition, Item* items) const {
    const PartitionGuard guard(partition);
    const std::span numbers(index_->rd_index->indkey.values, reader_.order.size());
    Datum keys[kMaxKeyColumns];
    bool nulls[kMaxKeyColumns];
    size_t count = 0;
    for (size_t slot = 0; slot < partition.slot_count(); slot++) {
      const Row row(guard, static_cast<SlotId>(slot));
      if (!row.live()) continue;
      const Layout& layout = row.layout();
      for (size_t key = 0; key < numbers.size(); key++) {
        const size_t column = numbers[key] - 1;
        nulls[key] = column >= layout.column_count() || layout.is_null(row.bytes(), column);
        keys[key] = nulls[key] ? 0
                               : datum_of(row.bytes() + layout.field(column).offset,
                                          layout.field(column).size, true);
      }
      items[count++] = item_of(row.id(), field_ref(partition, row.id().slot, numbers[0] - 1), keys,
                               nulls, !row.header().ended);
    }
    return count;
  }

  // Until `visit` returns false. Returns whether it never did.
  template <typename Visit>
  bool for_each_partition_of_items(Visit visit) const {
    const Segment& rows = reader_.entries->rows();
    Item items[kMaxSlots];
    for (size_t number = 0; number < rows.partition_count(); number++) {
      CHECK_FOR_INTERRUPTS();
      const size_t count = read_fields(rows.partition(static_cast<PartitionId>(number)), items);
      if (!visit(std::span<const Item>(items, count))) return false;
    }
    return true;
  }

  // Rows are often stored in the order of their key, and then need neither a list nor a sort. If
  // these are not, the tree is left empty.
  std::optional<IndexBuildResult> append_ascending() const {
    IndexBuildResult result = {};
    std::optional<uint64_t> last;
    const bool ascending = for_each_partition_of_items([&](std::span<const Item> items) {
      for (const Item& item : items) {
        if (std::exchange(last, item.code) >= item.code) return false;
        append(item);
      }
      result.heap_tuples += count_current(items);
      result.index_tuples += static_cast<double>(items.size());
      return true;
    });
    if (ascending) return result;
    EveryEntry everything;
    reader_.entries->tree().erase_all(everything);
    return std::nullopt;
  }

  Tie read_key(const Item& item) {
    const size_t count = reader_.order.size();
    reader_.key.read_steady(*reader_.entries, item.ref, count);
    auto* keys = static_cast<Datum*>(palloc(count * (sizeof(Datum) + sizeof(bool))));
    const Tie tie = {item, keys, reinterpret_cast<bool*>(keys + count)};
    reader_.key.unpack(count, tie.keys, tie.nulls);
    for (size_t column = 0; column < count; column++) {
      const Value& value = reader_.key[column];
      if (!value.is_null() && !reader_.entries->by_value().test(column)) {
        tie.keys[column] = PointerGetDatum(std::memcpy(palloc(value.size), value.data, value.size));
      }
    }
    return tie;
  }

  int compare_keys(const Tie& a, const Tie& b) const {
    int order = 0;
    for (size_t column = 0; order == 0 && column < reader_.order.size(); column++) {
      order = reader_.order.compare(column, a.keys[column], a.nulls[column],
                                    reader_.order.term(column, b.keys[column], b.nulls[column]));
    }
    return order;
  }

  void sort_ties(std::span<Item> items) {
    MemoryContextSwitchTo(ties_context_);
    const std::span ties(array_in<Tie>(ties_context_, items.size()), items.size());
    for (size_t number = 0; number < items.size(); number++) ties[number] = read_key(items[number]);
    sort_interruptibly(ties, [this](const Tie& a, const Tie& b) {
      const int order = compare_keys(a, b);
      return order != 0 ? order
                        : static_cast<int>(a.item.row > b.item.row) -
                              static_cast<int>(a.item.row < b.item.row);
    });
    for (size_t number = 0; number < items.size(); number++) items[number] = ties[number].item;
    if (info_->ii_Unique) check_unique(ties);
    MemoryContextSwitchTo(context_);
    MemoryContextReset(ties_context_);
  }

  void check_unique(std::span<const Tie> ties) const {
    const Tie* previous = nullptr;
    for (const Tie& tie : ties) {
      if (!tie.item.current || is_exempt(index_, tie.nulls)) continue;
      if (previous != nullptr && compare_keys(*previous, tie) == 0) {
        fail_duplicate_in_build(relation_, index_, previous->keys, previous->nulls);
      }
      previous = &tie;
    }
  }

  Relation relation_;
  Relation index_;
  IndexInfo* info_;
  MemoryContext context_;
  MemoryContext ties_context_;
  IndexReader reader_;
  Vector<Item> items_;
};

}  // namespace

IndexBuildResult fill_ttree(Relation relation, Relation index, IndexInfo* info, RowIndex& entries) {
  const IndexBuildResult result = Filler(relation, index, info, entries).run();
  entries.tree().finish_appending();
  return result;
}

}  // namespace mmrel
