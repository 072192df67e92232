// Puts entries into an index, which may be in use and need not be empty. Entries from an order that
// it had before go in without a sort, and those of any other rows are sorted.
#pragma once

#include "mmrel/access/index/build.h"
#include "mmrel/access/index/key_maker.h"
#include "mmrel/storage/row_set.h"

namespace mmrel {

// What is known of a sequence of entries.
enum class Trust : uint8_t {
  kInOrder,
  kCodesInOrder,  // equal keys may be out of the order of their rows
};

// Whether a row was there when the index's order was saved.
enum class Age : uint8_t { kSaved, kLater, kAny };

// The live rows in memory, less those that the index's key set lacks.
RowSet members_of(const TableIndex& shared, Age age);
// Gives those rows their entries in an index that has just been listed, and returns their number.
// On a standby, the index will catch up with all later rows.
size_t add_first_members(Relation relation, Relation index, IndexInfo* info, TableIndex& shared,
                         Age age);

// No slot may be freed meanwhile. It allocates in the current memory context.
class Feeder {
 public:
  // `rows` are those that are to get an entry, if the index has a place for them. Each is taken out
  // of it when it has had its turn. `info` has a predicate only if that is yet to be evaluated.
  Feeder(Relation relation, Relation index, IndexInfo* info, RowIndex& entries, RowSet& rows);

  // Passes over the entries of any other rows. `flush` has to follow the last.
  void add(std::span<const OrderEntry> entries, Trust trust);
  void flush(Trust trust);

  // These rows, if any, are probably in order, which then spares the sort. They come first among
  // the rest.
  void add_rest(std::span<const uint64_t> in_order = {});

  size_t added() const { return added_; }

 private:
  // Where a partition's key fields are. Its control block would be one more cache miss for each
  // row.
  struct Fields {
    const std::byte* first;
    size_t stride;
  };

  void prefetch(RowId row) const {
    if (index_of(row.partition) >= fields_.size()) return;
    __builtin_prefetch(&fields_[index_of(row.partition)]);
    rows_.prefetch(row);
  }
  void add_item(RowId row, uint64_t code);
  void add_evaluated(RowId row, uint64_t code);
  void merge();

  Relation relation_;
  Relation index_;
  IndexInfo* info_;
  RowIndex& entries_;
  RowSet& rows_;
  std::optional<RowKeys> keys_;
  Vector<Fields> fields_;
  Vector<BuildItem> items_;
  size_t added_ = 0;
};

}  // namespace mmrel
