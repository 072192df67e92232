// Searching an mmhash index for each of its rows, for mmrel.verify.

#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/mmhash/reader.h"

namespace mmrel {

namespace {

// `listed` has all the index's entries, sorted by row.
bool has_entry(HashReader& reader, std::span<const HashEntry> listed, RowId row, const Datum* keys,
               const bool* nulls) {
  const auto entry = std::ranges::lower_bound(
      listed, row.number(), {}, [](const HashEntry& other) { return other.row.number(); });
  if (entry == listed.end() || entry->row != row) return false;

  const HashCode code = reader.code_of(keys, nulls);
  Matches matches;
  reader.entries.hash().find(code, matches);
  if (std::ranges::count(matches.refs(), entry->ref) > 0) return true;
  if (!matches.more) return false;
  reader.entries.hash().find_in_crowd(code, entry->ref.predecessor(), matches);
  return matches.count > 0 && matches.refs().front() == entry->ref;
}

}  // namespace

std::optional<size_t> find_all_mmhash_rows(const OpenIndex& open) {
  HashReader reader(open.index, open.entries, CurrentMemoryContext);
  const std::span<HashEntry> listed = list_entries(open.entries);
  sort_interruptibly(listed, [](const HashEntry& a, const HashEntry& b) {
    return static_cast<int>(a.row.number() > b.row.number()) -
           static_cast<int>(a.row.number() < b.row.number());
  });
  return count_rows_with_entries(open,
                                 [&](auto... row) { return has_entry(reader, listed, row...); });
}

}  // namespace mmrel
