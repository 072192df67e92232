#include "mmrel/admin/verify_index.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/mmhash/reader.h"
#include "mmrel/access/ttree/place.h"
#include "mmrel/storage/row.h"

namespace mmrel {
namespace {

[[noreturn]] void fail_index(Relation index, const char* fault) {
  ereport(ERROR, errcode(ERRCODE_INDEX_CORRUPTED),
          errmsg("%s index \"%s\" is damaged", native_method_of(index)->name,
                 RelationGetRelationName(index)),
          errdetail("The check found that %s.", fault), errhint("REINDEX the index."));
}

// Counts the entries of rows that nobody has ended. Readers may kill the others at any time.
class EntryCounter final : public EntryFilter {
 public:
  explicit EntryCounter(const RowIndex& entries) : entries_(entries) {}

  uint64_t choose(std::span<const FieldRef> refs) override {
    for (const FieldRef ref : refs) {
      const RowId row = entries_.row_of(ref);
      Partition* partition = entries_.rows().find(row.partition);
      if (partition == nullptr) {
        strays++;
        continue;
      }
      const PartitionGuard guard(*partition);
      if (index_of(row.slot) >= partition->slot_count() ||
          partition->state_of(row.slot) == SlotState::kFree) {
        strays++;
      } else if (const Row found(guard, row.slot); found.live() && !found.header().ended) {
        current++;
      }
    }
    return 0;
  }

  size_t current = 0;
  size_t strays = 0;

 private:
  const RowIndex& entries_;
};

// A search finds each row only if the entries around it are in order.
bool has_entry(IndexReader& reader, RowId row, const Datum* keys, const bool* nulls) {
  Term storage[kMaxKeyColumns];
  const Terms terms = reader.order.terms_of(keys, nulls, storage);
  const PrefixBuilder prefix = reader.order.prefix_of(terms);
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

// `listed` is all the entries, by row.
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
  reader.entries.hash().find_in_crowd(code, FieldRef(entry->ref.address() - 1, {}), matches);
  return matches.count > 0 && matches.refs().front() == entry->ref;
}

// Returns the number of rows that belong in the index, and have no end.
template <typename HasEntry>
size_t find_each_row(Relation relation, Relation index, HasEntry has) {
  size_t rows = 0;
  for_each_indexed_row(relation, index, BuildIndexInfo(index),
                       [&](RowId row, const Datum* keys, const bool* nulls, bool current) {
                         if (!current) return;
                         if (!has(row, keys, nulls))
                           fail_index(index, "a row has no entry where its key belongs");
                         rows++;
                       });
  return rows;
}

size_t find_each_row(Relation relation, Relation index, RowIndex& entries) {
  if (is_ttree(index)) {
    IndexReader reader(index, entries, CurrentMemoryContext);
    return find_each_row(relation, index, [&](auto... row) { return has_entry(reader, row...); });
  }
  HashReader reader(index, entries, CurrentMemoryContext);
  const std::span<HashEntry> listed = list_entries(entries);
  sort_interruptibly(listed, [](const HashEntry& a, const HashEntry& b) {
    return static_cast<int>(a.row.number() > b.row.number()) -
           static_cast<int>(a.row.number() < b.row.number());
  });
  return find_each_row(relation, index,
                       [&](auto... row) { return has_entry(reader, listed, row...); });
}

}  // namespace

void verify_index(Relation relation, Relation index) {
  RowIndex& entries = entries_of(index);
  if (const char* fault = entries.verify()) fail_index(index, fault);
  size_t rows = 0;
  in_new_context("mmrel verify", [&] { rows = find_each_row(relation, index, entries); });

  EntryCounter counter(entries);
  entries.offer_all(counter);
  if (counter.strays > 0) fail_index(index, "an entry points at a free slot");
  if (counter.current != rows) fail_index(index, "it has more entries than there are rows");
}

}  // namespace mmrel
