// The values of one sort key for all rows that a sort has in memory.
//
// A number or a time is kept as its code. Any other value goes into a dictionary. Where the key
// decides enough comparisons, the dictionary is sorted, and each value's rank becomes its code.
#pragma once

#include "mmrel/kernel/item_sorter.h"
#include "mmrel/query/rows/groups.h"
#include "mmrel/query/sort/value_order.h"

namespace mmrel {

struct SortKey {
  SortKey(Attribute its_attribute, Oid its_type, Oid order_operator, Oid collation,
          bool are_nulls_first)
      : attribute(its_attribute),
        type(its_type),
        shape(its_type),
        order(order_operator, collation),
        nulls_first(are_nulls_first) {}

  int compare(const Column& a, size_t a_row, NullableDatum b) {
    if (!a.is_null(a_row) && !b.isnull) return order.compare(a.values[a_row], b.value);
    return order_of(a.is_null(a_row), b.isnull) * (nulls_first ? -1 : 1);
  }

  Attribute attribute;
  Oid type;
  TypeShape shape;
  ValueOrder order;
  bool nulls_first;
};

class SortColumn {
 public:
  SortColumn(SortKey& key, MemoryContext context, MemoryContext row_memory);

  void reserve(size_t rows) { codes_.reserve(rows); }
  void append(const Column& column, Selection rows);
  void clear();
  size_t bytes() const;

  // Sorts the items, whose numbers are rows, and calls on_ties(run) for each run of equal values.
  // `next` is the column of the next key, if any.
  template <typename OnTies>
  void sort(ItemSorter& sorter, ItemSorter::Items items, const SortColumn* next,
            const OnTies& on_ties) {
    const Word* later = next != nullptr ? next->codes_.data() : nullptr;
    if (nulls_.empty()) return sort_values(sorter, items, later, on_ties);
    const Word of_null = key_.nulls_first ? 0 : 1;
    sorter.sort_by_codes(
        items, [&](size_t row) { return nulls_[row] != 0 ? of_null : 1 - of_null; },
        [&](ItemSorter::Items run) {
          nulls_[sorter.number_of(run[0])] != 0 ? on_ties(run)
                                                : sort_values(sorter, run, later, on_ties);
        });
  }

 private:
  template <typename OnTies>
  void sort_values(ItemSorter& sorter, ItemSorter::Items items, const Word* later,
                   const OnTies& on_ties) {
    const auto by_comparing = [&](ItemSorter::Items run) {
      const auto compare = [&](size_t a, size_t b) {
        return key_.order.compare(value_of(a), value_of(b));
      };
      sorter.sort_by_comparing(run, compare);
      for (size_t begin = 0, end = 1; begin < run.size(); end++) {
        if (end < run.size() &&
            compare(sorter.number_of(run[begin]), sorter.number_of(run[end])) == 0)
          continue;
        if (end - begin > 1) on_ties(run.subspan(begin, end - begin));
        begin = end;
      }
    };
    if (!has_codes_for(items.size())) return by_comparing(items);
    sorter.sort_by_codes(
        items, [codes = codes_.data()](size_t row) { return codes[row]; },
        [&](ItemSorter::Items run) {
          const bool is_exact =
              values_.empty() || key_.order.is_exact(codes_[sorter.number_of(run[0])]);
          is_exact ? on_ties(run) : by_comparing(run);
        },
        later);
  }

  Word value_of(size_t row) const {
    return dictionary_ ? dictionary_->key_of(std::bit_cast<const std::byte*>(codes_[row]), 0).value
                       : values_[row];
  }
  bool has_codes_for(size_t rows);
  void rank_dictionary();

  SortKey& key_;
  MemoryContext context_;
  KeyType type_;
  Keys keys_;
  // For each row: its code, or the address of its value's record until the dictionary is ranked.
  Vector<Word> codes_;
  // Empty while no row is null.
  Vector<uint8_t> nulls_;
  // Empty while all codes are exact, and filled in only for those that are not.
  Vector<Word> values_;
  Scratch value_memory_;
  std::optional<Groups> dictionary_;
  bool is_ranked_ = false;
  size_t comparisons_ = 0;
};

// Sorts the items 0 to values.size() - 1 by their values. Returns whether any two compare as equal.
bool sort_distinct_values(std::span<const Word> values, ValueOrder& order, ItemSorter& sorter);

inline void pause_for_interrupts() { CHECK_FOR_INTERRUPTS(); }

}  // namespace mmrel
