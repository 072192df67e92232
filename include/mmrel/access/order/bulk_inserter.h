// Adds entries in bulk to an index, which may be in use and need not be empty. Entries from an
// earlier order of the index go in without a sort, and the entries of all other rows are sorted.
#pragma once

#include "mmrel/access/index/build.h"
#include "mmrel/access/index/key_maker.h"
#include "mmrel/storage/row_set.h"

namespace mmrel {

// How well a sequence of entries is sorted.
enum class Sortedness : uint8_t {
  kInOrder,
  kCodesInOrder,  // equal keys may be out of the order of their rows
};

// Selects rows by whether they existed when the index's order was saved.
enum class Age : uint8_t { kSaved, kLater, kAny };

// The live rows in memory of that age, except the rows that the index's key set lacks.
RowSet members_of(const TableIndex& shared, Age age);
// Adds entries for members_of(shared, age) to an index that is listed but not yet built, and
// returns the number of those rows. On a standby, catch_up adds all rows that are replayed later.
size_t add_first_members(Relation relation, Relation index, IndexInfo* info, TableIndex& shared,
                         Age age);

// No slot may be freed while an inserter is in use. It allocates in the current memory context.
class BulkInserter {
 public:
  // Each of `rows` gets an entry if it belongs in the index, and is removed from `rows` once it has
  // been handled. `info` must have a predicate only if the predicate still has to be evaluated.
  BulkInserter(Relation relation, Relation index, IndexInfo* info, RowIndex& entries, RowSet& rows);

  // Skips entries whose rows are not in `rows`. Call `flush` after the last `add`.
  void add(std::span<const OrderEntry> entries, Sortedness sortedness);
  void flush(Sortedness sortedness);

  // Sorts and adds all remaining rows. The rows of `in_order` are listed first. They are probably
  // in the index's order already, which then spares the sort.
  void add_rest(std::span<const uint64_t> in_order = {});

  size_t added() const { return added_; }

 private:
  void sort_and_merge_rest(std::span<const uint64_t> in_order);
  void prefetch(RowId row) const {
    if (index_of(row.partition) < rows_.partition_count()) rows_.prefetch(row);
  }
  void add_item(RowId row, uint64_t code);
  void add_evaluated(RowId row, uint64_t code);
  void merge();

  Relation relation_;
  Relation index_;
  const NativeMethod& method_;
  IndexInfo* info_;
  RowIndex& entries_;
  RowSet& rows_;
  std::optional<RowKeys> keys_;
  Vector<BuildItem> items_;
  size_t added_ = 0;
};

}  // namespace mmrel
