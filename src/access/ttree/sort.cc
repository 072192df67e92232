#include "mmrel/access/ttree/sort.h"

// clang-format off
#include <boost/sort/pdqsort/pdqsort.hpp>
// clang-format on

#include "mmrel/access/index/unique.h"

namespace mmrel {
namespace {

constexpr size_t kPivotSamples = 15;
// A sort of this many takes a fraction of a second.
constexpr size_t kMaxItemsUninterrupted = size_t{2} << 20;
// Keys are fetched from memory this far ahead.
constexpr size_t kKeysAheadOfSort = 16;

void sort_by_prefix(std::span<BuildItem> items) {
  CHECK_FOR_INTERRUPTS();
  if (items.size() <= kMaxItemsUninterrupted) {
    return boost::sort::pdqsort_branchless(items.begin(), items.end(), ByCodeAndRow());
  }
  const size_t half = items.size() / 2;
  std::ranges::nth_element(items, items.begin() + static_cast<ptrdiff_t>(half), ByCodeAndRow());
  sort_by_prefix(items.first(half));
  sort_by_prefix(items.subspan(half));
}

void prefetch_key(std::span<const BuildItem> items, size_t number) {
  if (number + kKeysAheadOfSort < items.size()) {
    __builtin_prefetch(items[number + kKeysAheadOfSort].ref.address());
  }
}

}  // namespace

BuildSorter::BuildSorter(Relation relation, Relation index, RowIndex& entries,
                         Uniqueness uniqueness)
    : relation_(relation),
      index_(index),
      uniqueness_(uniqueness),
      ties_context_(new_context(CurrentMemoryContext, "ttree ties")),
      reader_(index, entries, CurrentMemoryContext) {}

void BuildSorter::add_prefixes(std::span<BuildItem> items) {
  if (!items.empty()) choose_pivot(items);
  for (size_t number = 0; number < items.size(); number++) {
    prefetch_key(items, number);
    add_prefix(items[number]);
  }
}

void BuildSorter::sort(std::span<BuildItem> items) {
  if (!std::ranges::is_sorted(items, {}, &BuildItem::code)) sort_by_prefix(items);
  for (size_t first = 0, end = 0; first < items.size(); first = end) {
    CHECK_FOR_INTERRUPTS();
    prefetch_key(items, first);
    for (end = first + 1; end < items.size() && items[end].code == items[first].code;) end++;
    const std::span<BuildItem> ties = items.subspan(first, end - first);
    if (ties.size() == 1) continue;
    // An item that comes from an earlier order does not record whether its prefix is decisive.
    if (!ties[0].decisive) add_prefix(ties[0]);
    if (uniqueness_ == Uniqueness::kChecked || !ties[0].decisive) {
      sort_ties(ties);
    } else {
      sort_by_prefix(ties);
    }
  }
}

void BuildSorter::add_prefix(BuildItem& item) {
  CHECK_FOR_INTERRUPTS();
  reader_.key.read_with_retry(*reader_.entries, item.ref, reader_.order.size());
  Term terms[kMaxKeyColumns];
  const PrefixBuilder prefix =
      reader_.order.prefix_of_entry(reader_.order.terms_of(reader_.key, terms));
  item.code = prefix.low();
  item.decisive = prefix.decisive();
}

// The median of a sample is likely to share its beginning with most keys, and so makes a good
// pivot.
void BuildSorter::choose_pivot(std::span<const BuildItem> items) {
  assert(!items.empty());
  Tie samples[kPivotSamples];
  for (size_t number = 0; number < kPivotSamples; number++) {
    samples[number] = read_key(items[number * items.size() / kPivotSamples]);
  }
  sort_interruptibly(std::span<Tie>(samples),
                     [this](const Tie& a, const Tie& b) { return compare_keys(a, b); });
  add_prefix(samples[kPivotSamples / 2].item);
}

BuildSorter::Tie BuildSorter::read_key(const BuildItem& item) {
  const size_t count = reader_.order.size();
  reader_.key.read_with_retry(*reader_.entries, item.ref, count);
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

int BuildSorter::compare_keys(const Tie& a, const Tie& b) const {
  int order = 0;
  for (size_t column = 0; order == 0 && column < reader_.order.size(); column++) {
    order = reader_.order.compare(column, a.keys[column], a.nulls[column],
                                  reader_.order.term(column, b.keys[column], b.nulls[column]));
  }
  return order;
}

void BuildSorter::sort_ties(std::span<BuildItem> items) {
  assert(items.size() > 1);
  MemoryContext outer = MemoryContextSwitchTo(ties_context_);
  const std::span ties(array_in<Tie>(ties_context_, items.size()), items.size());
  for (size_t number = 0; number < items.size(); number++) {
    prefetch_key(items, number);
    ties[number] = read_key(items[number]);
  }
  if (!sort_equal_keys(ties)) {
    sort_interruptibly(ties, [this](const Tie& a, const Tie& b) { return compare_keys(a, b); });
    sort_equal_keys(ties);
  }
  std::ranges::transform(ties, items.begin(), &Tie::item);
  MemoryContextSwitchTo(outer);
  MemoryContextReset(ties_context_);
}

// Sorts adjacent equal keys by their rows. False if the keys are not in order.
bool BuildSorter::sort_equal_keys(std::span<Tie> ties) const {
  for (size_t first = 0, end = 1; first < ties.size(); first = end++) {
    int order = 0;
    for (; end < ties.size() && (order = compare_keys(ties[first], ties[end])) == 0; end++) {
      CHECK_FOR_INTERRUPTS();
    }
    CHECK_FOR_INTERRUPTS();
    if (order > 0) return false;
    const std::span<Tie> equals = ties.subspan(first, end - first);
    if (equals.size() == 1) continue;
    sort_interruptibly(equals, [](const Tie& a, const Tie& b) {
      return static_cast<int>(a.item.row > b.item.row) - static_cast<int>(a.item.row < b.item.row);
    });
    if (uniqueness_ == Uniqueness::kChecked) check_unique(equals);
  }
  return true;
}

void BuildSorter::check_unique(std::span<const Tie> equals) const {
  assert(uniqueness_ == Uniqueness::kChecked);
  const auto is_current = [](const Tie& tie) { return tie.item.current != 0; };
  const auto first = std::ranges::find_if(equals, is_current);
  if (std::count_if(first, equals.end(), is_current) > 1 &&
      !is_exempt_from_uniqueness(index_, first->nulls)) {
    fail_duplicate_in_build(relation_, index_, first->keys, first->nulls);
  }
}

}  // namespace mmrel
