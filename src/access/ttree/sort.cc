#include "mmrel/access/ttree/sort.h"

// clang-format off
#include <boost/sort/pdqsort/pdqsort.hpp>
// clang-format on

#include "mmrel/access/index/unique.h"

extern "C" {
#include "common/hashfn.h"
#include "common/pg_prng.h"
}

namespace mmrel {
namespace {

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

// First the slot is fetched, and then the string that it refers to.
void prefetch_key(const RowIndex& entries, std::span<const BuildItem> items, size_t number) {
  if (number + 2 * kKeysAheadOfSort < items.size())
    entries.prefetch_key(items[number + 2 * kKeysAheadOfSort].ref);
  if (number + kKeysAheadOfSort < items.size())
    entries.prefetch_string(items[number + kKeysAheadOfSort].ref);
}

}  // namespace

void refuse_duplicate(const OpenIndex& open, const KeyBuffer& key) {
  Datum keys[kMaxKeyColumns];
  bool nulls[kMaxKeyColumns];
  key.unpack(IndexRelationGetNumberOfKeyAttributes(open.index), keys, nulls);
  if (!is_exempt_from_uniqueness(open.index, nulls))
    fail_duplicate_in_build(open.table, open.index, keys, nulls);
}

BuildSorter::BuildSorter(const OpenIndex& open, Uniqueness uniqueness)
    : open_(open),
      uniqueness_(uniqueness),
      ties_context_(new_context(CurrentMemoryContext, "ttree ties")),
      reader_(open.index, open.entries, CurrentMemoryContext),
      splitter_(CurrentMemoryContext) {}

void BuildSorter::add_prefixes(std::span<BuildItem> items) {
  for (size_t number = 0; number < items.size(); number++) {
    prefetch_key(open_.entries, items, number);
    add_prefix(items[number]);
  }
}

void BuildSorter::sort(std::span<BuildItem> items) {
  if (!std::ranges::is_sorted(items, {}, &BuildItem::code)) sort_by_prefix(items);
  for (size_t first = 0, end = 0, fetched = 0; first < items.size(); first = end) {
    CHECK_FOR_INTERRUPTS();
    for (end = first + 1; end < items.size() && items[end].code == items[first].code;) end++;
    const std::span<BuildItem> ties = items.subspan(first, end - first);
    if (ties.size() == 1) continue;
    // An item that comes from an earlier order does not record whether its prefix is decisive.
    if (!ties[0].decisive) add_prefix(ties[0]);
    if (uniqueness_ == Uniqueness::kTrusted && ties[0].decisive) {
      sort_by_prefix(ties);
      continue;
    }
    // The keys of the next ties are fetched while these are sorted.
    for (fetched = std::max(fetched, end - std::min(ties.size(), 2 * kKeysAheadOfSort));
         fetched < end; fetched++) {
      prefetch_key(open_.entries, items, fetched);
    }
    sort_ties(ties, bytes_for_keys() / (2 * sizeof(Tie)));
  }
}

void BuildSorter::add_prefix(BuildItem& item) {
  CHECK_FOR_INTERRUPTS();
  reader_.key.read_with_retry(*reader_.entries, item.ref, reader_.order.size());
  Term terms[kMaxKeyColumns];
  const PrefixRange prefix =
      reader_.order.prefix_of_entry(reader_.order.terms_of(reader_.key, terms));
  item.code = prefix.low();
  item.decisive = prefix.decisive();
}

void BuildSorter::choose_pivots(ItemSpool& items) {
  Pivots* pivots = reader_.order.pivots();
  if (pivots == nullptr || !pivots->is_untouched()) return;
  const size_t count = std::min(items.size(), Pivots::kSampleSize);
  const std::span sample(array_in<Bytes>(ties_context_, count), count);
  for (size_t number = 0; number < count; number++) {
    CHECK_FOR_INTERRUPTS();
    // One item from each stretch, but not the same one, since keys may repeat with a period.
    const size_t stretch = items.size() / count;
    BuildItem item;
    items.read(number * items.size() / count + murmurhash32(number) % stretch, {&item, 1});
    reader_.key.read_with_retry(*reader_.entries, item.ref, reader_.order.size());
    Term terms[kMaxKeyColumns];
    NormalizedKey key;
    reader_.order.normalize(reader_.order.terms_of(reader_.key, terms), KeyUse::kEntry, key);
    auto* copy = array_in<std::byte>(ties_context_, key.bytes().size());
    sample[number] = {copy, std::ranges::copy(key.bytes(), copy).out};
  }
  std::ranges::sort(sample, std::ranges::lexicographical_compare);
  pivots->choose(sample);
  MemoryContextReset(ties_context_);
}

// Adds the memory that the copy takes to `bytes`.
BuildSorter::Tie BuildSorter::copy_key(const BuildItem& item, size_t& bytes) {
  const size_t count = reader_.order.size();
  reader_.key.read_with_retry(*reader_.entries, item.ref, count);
  const auto is_copied = [&](size_t column) {
    return !reader_.key[column].is_null() && !open_.entries.by_value().test(column);
  };
  const size_t head = align_up(count * (sizeof(Datum) + sizeof(bool)), 8);
  size_t size = head;
  for (size_t column = 0; column < count; column++)
    size += is_copied(column) ? align_up(reader_.key[column].size, 8) : 0;

  auto* block = array_in<std::byte>(ties_context_, size);
  bytes += GetMemoryChunkSpace(block);
  auto* keys = reinterpret_cast<Datum*>(block);
  const Tie tie = {item, keys, reinterpret_cast<bool*>(keys + count)};
  reader_.key.unpack(count, tie.keys, tie.nulls);
  block += head;
  for (size_t column = 0; column < count; column++) {
    if (!is_copied(column)) continue;
    const Value& value = reader_.key[column];
    tie.keys[column] = PointerGetDatum(std::memcpy(block, value.data, value.size));
    block += align_up(value.size, 8);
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

// A quicksort cuts the ties into pieces whose keys there is room to copy.
void BuildSorter::sort_ties(std::span<BuildItem> items, size_t most_copies) {
  check_stack_depth();
  while (items.size() > 1) {
    if (items.size() <= most_copies) {
      most_copies = sort_copies(items);
      if (most_copies == items.size()) return;
    }
    const std::span<BuildItem> equals = split_around_key(items);
    sort_by_prefix(equals);
    const BuildItem* first_current = nullptr;
    for (const BuildItem& item : equals) check_unique(item, first_current);
    sort_ties({items.begin(), equals.begin()}, most_copies);
    items = {equals.end(), items.end()};
  }
}

// Returns the number of keys that there was room for. The items are sorted only if that is all.
size_t BuildSorter::sort_copies(std::span<BuildItem> items) {
  MemoryContext outer = MemoryContextSwitchTo(ties_context_);
  const std::span ties(array_in<Tie>(ties_context_, items.size()), items.size());
  size_t count = 0;
  for (size_t bytes = ties.size_bytes(); count < items.size() && bytes < bytes_for_keys();
       count++) {
    if (count + 2 * kKeysAheadOfSort < items.size()) prefetch_key(open_.entries, items, count);
    ties[count] = copy_key(items[count], bytes);
  }
  if (count == items.size()) {
    if (!sort_equal_keys(ties)) {
      sort_interruptibly(ties, [this](const Tie& a, const Tie& b) { return compare_keys(a, b); });
      sort_equal_keys(ties);
    }
    std::ranges::transform(ties, items.begin(), &Tie::item);
  }
  MemoryContextSwitchTo(outer);
  MemoryContextReset(ties_context_);
  return count;
}

// Puts the items with one of their keys between the lesser and the greater ones, and returns them.
// They include at least one, even if a user's comparison function is inconsistent.
std::span<BuildItem> BuildSorter::split_around_key(std::span<BuildItem> items) {
  const size_t columns = reader_.order.size();
  std::swap(items[0], items[pg_prng_uint64_range(&pg_global_prng_state, 0, items.size() - 1)]);
  splitter_.read_with_retry(open_.entries, items[0].ref, columns);
  Term storage[kMaxKeyColumns];
  const Terms terms = reader_.order.terms_of(splitter_, storage);
  size_t first = 0;
  size_t end = 1;
  for (size_t at = 1; at < items.size(); at++) {
    CHECK_FOR_INTERRUPTS();
    prefetch_key(open_.entries, items, at);
    reader_.key.read_with_retry(open_.entries, items[at].ref, columns);
    const int order = reader_.order.compare(reader_.key, terms);
    if (order <= 0) std::swap(items[at], items[end++]);
    if (order < 0) std::swap(items[end - 1], items[first++]);
  }
  return items.subspan(first, end - first);
}

// Sorts adjacent equal keys by their rows. False if the keys are not in order.
bool BuildSorter::sort_equal_keys(std::span<Tie> ties) {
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
    const BuildItem* first_current = nullptr;
    for (const Tie& tie : equals) check_unique(tie.item, first_current);
  }
  return true;
}

// Called for each of the items with one key. Equal keys may be spelt differently, and the error
// shows the first row's, as on heap.
void BuildSorter::check_unique(const BuildItem& item, const BuildItem*& first_current) {
  if (uniqueness_ == Uniqueness::kTrusted || !item.current) return;
  if (first_current == nullptr) {
    first_current = &item;
    return;
  }
  reader_.key.read_with_retry(open_.entries, first_current->ref, reader_.order.size());
  refuse_duplicate(open_, reader_.key);
}

}  // namespace mmrel
