// Filling an empty tree with the entries of a table's rows.
// clang-format off
#include <boost/sort/pdqsort/pdqsort.hpp>
// clang-format on
#include "mmrel/access/table/method.h"
#include "mmrel/access/ttree/build.h"
#include "mmrel/access/ttree/place.h"
#include "mmrel/storage/row_copy.h"

namespace mmrel {
namespace {

struct Item {
  uint64_t prefix;
  uint64_t row : 62;
  uint64_t current : 1;   // not ended, so it counts for uniqueness
  uint64_t decisive : 1;  // no other key has this prefix
  FieldRef ref;
};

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
        reader_(index, context_),
        items_(memory_in(context_)) {
    reader_.entries = &entries;
  }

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
      rows = for_each_indexed_row(relation_, index_, info_,
                                  [this](auto... arguments) { add(arguments...); });
    }

    const auto less = [](const Item& a, const Item& b) {
      return (static_cast<uint128>(a.prefix) << 64 | a.row) <
             (static_cast<uint128>(b.prefix) << 64 | b.row);
    };
    const std::span all(items_.data(), items_.size());
    boost::sort::pdqsort_branchless(all.begin(), all.end(), less);

    for (size_t first = 0, end = 0; first < all.size(); first = end) {
      CHECK_FOR_INTERRUPTS();
      for (end = first + 1; end < all.size() && all[end].prefix == all[first].prefix;) end++;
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

  void add(RowId row, const Datum* keys, const bool* nulls, bool current) {
    const std::optional<FieldRef> ref = make_ref(*reader_.entries, index_, row, keys, nulls);
    if (!ref) fail_out_of_memory(relation_);
    items_.push_back(item_of(row, *ref, keys, nulls, current));
  }

  void append(const Item& item) const {
    if (!reader_.entries->tree().append({item.prefix, item.ref}, Urgency::kWithinLimit)) {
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
      if (!shape_of(RelationGetDescr(index_), column).attbyval) return false;
    }
    return !reader_.entries->keeps_keys() && info_->ii_Predicate == NIL && !info_->ii_Concurrent;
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
        if (std::exchange(last, item.prefix) >= item.prefix) return false;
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

  // No slot is freed during a build.
  Tie read_key(const Item& item) {
    const size_t count = reader_.order.size();
    while (!reader_.key.read(*reader_.entries, item.ref, count)) CHECK_FOR_INTERRUPTS();
    auto* keys = static_cast<Datum*>(palloc(count * (sizeof(Datum) + sizeof(bool))));
    const Tie tie = {item, keys, reinterpret_cast<bool*>(keys + count)};
    for (size_t column = 0; column < count; column++) {
      const Value& value = reader_.key[column];
      tie.nulls[column] = value.is_null();
      tie.keys[column] = reader_.order.datum_in(reader_.key, column);
      if (!value.is_null() && !shape_of(RelationGetDescr(index_), column).attbyval) {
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
      const bool has_null =
          std::any_of(tie.nulls, tie.nulls + reader_.order.size(), std::identity());
      if (!tie.item.current || (has_null && !info_->ii_NullsNotDistinct)) continue;
      if (previous != nullptr && compare_keys(*previous, tie) == 0) fail_duplicate(*previous);
      previous = &tie;
    }
  }

  [[noreturn]] void fail_duplicate(const Tie& tie) const {
    const char* key = BuildIndexValueDescription(index_, tie.keys, tie.nulls);
    ereport(ERROR, errcode(ERRCODE_UNIQUE_VIOLATION),
            errmsg("could not create unique index \"%s\"", RelationGetRelationName(index_)),
            key != nullptr ? errdetail("Key %s is duplicated.", key)
                           : errdetail("Duplicate keys exist."),
            errtableconstraint(relation_, RelationGetRelationName(index_)));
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

IndexBuildResult fill_index(Relation relation, Relation index, IndexInfo* info, RowIndex& entries) {
  IndexBuildResult result = {};
  in_new_context("ttree build", [&] { result = Filler(relation, index, info, entries).run(); });
  return result;
}

}  // namespace mmrel
