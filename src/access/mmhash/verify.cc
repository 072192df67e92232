// Searching an mmhash index for each of its rows, for mmrel.verify.

#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/mmhash/reader.h"

namespace mmrel {

namespace {

bool has_entry(HashReader& reader, RowId row, const Datum* keys, const bool* nulls) {
  const std::optional<KeyRef> ref = reader.entries.find_ref(row);
  if (!ref) return false;
  const HashCode code = reader.code_of(keys, nulls);
  Matches matches;
  reader.entries.hash().find(code, matches);
  if (std::ranges::count(matches.refs(), *ref) > 0) return true;
  if (!matches.more) return false;
  reader.entries.hash().find_in_crowd(code, ref->predecessor(), matches);
  return matches.count > 0 && matches.refs().front() == *ref;
}

}  // namespace

std::optional<size_t> find_all_mmhash_rows(const OpenIndex& open) {
  HashReader reader(open.index, open.entries, CurrentMemoryContext);
  return count_rows_with_entries(open, [&](auto... row) { return has_entry(reader, row...); });
}

}  // namespace mmrel
