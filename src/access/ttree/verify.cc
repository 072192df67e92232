// Searching a ttree for each of its rows, for mmrel.verify.

#include "mmrel/access/ttree/method.h"
#include "mmrel/access/ttree/place.h"

namespace mmrel {

namespace {

// A search finds each row only if the entries around it are in order.
bool has_entry(IndexReader& reader, RowId row, const Datum* keys, const bool* nulls) {
  Term storage[kMaxKeyColumns];
  const Terms terms = reader.order.terms_of(keys, nulls, storage);
  const PrefixRange prefix = reader.order.prefix_of(terms);
  for (Place place(reader);;) {
    CHECK_FOR_INTERRUPTS();
    const Position at = reader.entries->tree().seek(place.set(terms, prefix, row, Edge::kAfter));
    if (at.index == 0) return false;
    const Entry entry = at.entry(at.index - 1);
    const Side side =
        at.valid() ? place.set(terms, prefix, row, Edge::kBefore).side_of(entry, at) : Side::kStale;
    if (side != Side::kStale) return side == Side::kAfter && entry.prefix == prefix.low();
  }
}

}  // namespace

std::optional<size_t> find_all_ttree_rows(const OpenIndex& open) {
  IndexReader reader(open.index, open.entries, CurrentMemoryContext);
  return count_rows_with_entries(open, [&](auto... row) { return has_entry(reader, row...); });
}

}  // namespace mmrel
