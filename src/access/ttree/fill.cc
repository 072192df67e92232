// Filling an empty tree with the entries of a table's rows.
#include "mmrel/access/table/method.h"
#include "mmrel/access/ttree/method.h"
#include "mmrel/access/ttree/sorted_items.h"
#include "mmrel/storage/row_copy.h"

namespace mmrel {
namespace {

using Item = BuildItem;

class EveryEntry final : public EntryFilter {
  uint64_t choose(std::span<const KeyRef> /*refs*/) override { return ~uint64_t{0}; }
};

class Filler {
 public:
  Filler(Relation relation, Relation index, IndexInfo* info, RowIndex& entries)
      : relation_(relation),
        index_(index),
        info_(info),
        reader_(index, entries, CurrentMemoryContext) {}

  IndexBuildResult run() {
    const bool has_codes = can_read_fields();
    if (has_codes) {
      prepare_for_build(relation_, index_, info_);
      if (const std::optional<IndexBuildResult> result = append_ascending()) return *result;
    }
    ItemSpool spool;
    double rows = 0;
    if (has_codes) {
      spool.expect(reader_.entries->rows().usage().rows());
      for_each_partition_of_items([&](std::span<const Item> items) {
        spool.add(items);
        rows += count_current(items);
        return true;
      });
    } else {
      rows = list_items(relation_, index_, info_, *reader_.entries, spool);
    }

    SortedItems sorted({relation_, index_, *reader_.entries}, spool,
                       has_codes ? ItemCodes::kPresent : ItemCodes::kMissing, uniqueness_of(info_));
    for (size_t done = 0; done < spool.size();) {
      for (std::span<const Item> rest = sorted.next(); !rest.empty();) {
        CHECK_FOR_INTERRUPTS();
        report_progress(Activity::kAddingEntries, done, spool.size());
        const size_t count = std::min(rest.size(), kMaxSlots);
        append(rest.first(count));
        rest = rest.subspan(count);
        done += count;
      }
    }
    spool.release();
    return {rows, static_cast<double>(spool.size())};
  }

 private:
  Item item_of(RowId row, const Datum* keys, const bool* nulls, bool current) const {
    Term terms[kMaxKeyColumns];
    const PrefixRange prefix = reader_.order.prefix_of(reader_.order.terms_of(keys, nulls, terms));
    return {prefix.low(), row.number(), current ? 1U : 0U, prefix.decisive() ? 1U : 0U,
            KeyRef(row)};
  }

  void append(std::span<const Item> items) const {
    assert(items.size() <= kMaxSlots);
    Entry entries[kMaxSlots];
    std::ranges::transform(items, entries, [](const Item& item) {
      return Entry{item.code, item.ref};
    });
    if (!reader_.entries->tree().append({entries, items.size()}, Urgency::kWithinLimit)) {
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
      if (!reader_.entries->by_value().test(column) || !is_safe_under_latch(coding)) return false;
    }
    return reads_fields(*reader_.entries, info_);
  }

  [[gnu::flatten]] size_t read_fields(Partition& partition, Item* items) const {
    assert(can_read_fields());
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
      items[count++] = item_of(row.id(), keys, nulls, !row.header().ended);
    }
    return count;
  }

  // Calls visit(items) with the items of each partition. Stops and returns false if `visit` returns
  // false.
  template <typename Visit>
  bool for_each_partition_of_items(Visit visit) const {
    const Segment& rows = reader_.entries->rows();
    Item items[kMaxSlots];
    const size_t total = rows.usage().rows();
    for (size_t number = 0, done = 0; number < rows.partition_count(); number++) {
      CHECK_FOR_INTERRUPTS();
      report_progress(Activity::kReadingRows, done, total);
      const size_t count = read_fields(rows.partition(static_cast<PartitionId>(number)), items);
      if (!visit(std::span<const Item>(items, count))) return false;
      done += count;
    }
    return true;
  }

  // Rows are often stored in the order of their key, and then need neither a list nor a sort. If
  // they are not in order, this returns nothing and leaves the tree empty.
  std::optional<IndexBuildResult> append_ascending() const {
    IndexBuildResult result = {};
    std::optional<uint64_t> last;
    const bool ascending = for_each_partition_of_items([&](std::span<const Item> items) {
      for (const Item& item : items) {
        if (std::exchange(last, item.code) >= item.code) return false;
      }
      append(items);
      result.heap_tuples += count_current(items);
      result.index_tuples += static_cast<double>(items.size());
      return true;
    });
    if (ascending) return result;
    EveryEntry everything;
    reader_.entries->tree().erase_all(everything);
    return std::nullopt;
  }

  Relation relation_;
  Relation index_;
  IndexInfo* info_;
  IndexReader reader_;
};

}  // namespace

IndexBuildResult fill_ttree(const OpenIndex& open, IndexInfo* info) {
  const IndexBuildResult result = Filler(open.table, open.index, info, open.entries).run();
  open.entries.tree().finish_appending();
  return result;
}

}  // namespace mmrel
