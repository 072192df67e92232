// The sources from which a batch's column values are gathered. For each row, a batch has one handle
// into each of its sources.
#pragma once

#include "mmrel/kernel/gather.h"
#include "mmrel/query/datums.h"
#include "mmrel/table/table.h"
#include "mmrel/txn/visibility.h"

namespace mmrel {

class TableSource;

class Source {
 public:
  // Reads one column of the rows. By-reference values are valid while both the scratch and the
  // handles are.
  virtual void gather(std::span<const Handle> handles, size_t column, Column& into,
                      Scratch& scratch) = 0;
  // Called before the first gather of a batch.
  virtual void prepare(std::span<const Handle> /*handles*/) {}

  // Null if the handles are not tuple pointers.
  virtual TableSource* as_table() { return nullptr; }

 protected:
  ~Source() = default;
};

// An mmrel table. Its handles are tuple pointers, which the query's snapshot keeps valid.
class TableSource final : public Source {
 public:
  TableSource(Relation relation, Snapshot snapshot, ReadLocks locks, MemoryContext context);

  Relation relation() const { return relation_; }
  // Opens the table on first use, so that a plain EXPLAIN does not open it.
  Table& table();
  bool locks_rows() const { return reader_.locks_rows(); }

  // Stores pointers to the visible rows of a partition, and returns their number.
  size_t list(PartitionId id, Handle* pointers);
  // Changes each pointer to the visible version of its row, or to kNullRow. Returns how many are
  // visible.
  size_t resolve(std::span<Handle> pointers);

  // Turns on prefetching, for rows that will be read in random order and are unlikely to be in the
  // cache.
  void expect_random_access() { is_random_access_ = true; }

  void gather(std::span<const Handle> pointers, size_t column, Column& into,
              Scratch& scratch) override;
  void prepare(std::span<const Handle> pointers) override;
  TableSource* as_table() override { return this; }

 private:
  Handle visible_version(Handle pointer);
  void read_field(Handle pointer, const FieldSpec& field, Word& value, bool& is_null,
                  Scratch& scratch);

  Relation relation_;
  Table* table_ = nullptr;
  SnapshotReader reader_;
  RowBuffer buffer_;
  bool is_random_access_ = false;
  RowList unsure_;
};

// The rows of a stock plan node. A handle is the address of a packed row: its size, a word for each
// column, their null flags, and the by-reference values. A packed row holds offsets and no
// addresses, so it can be copied or spilled as it is.
class PackedSource final : public Source {
 public:
  PackedSource(TupleDesc descriptor, MemoryContext context);

  // May allocate in the current memory context.
  Handle pack(TupleTableSlot* slot, Scratch& into);
  static Bytes bytes_of(Handle row) {
    const auto* start = std::bit_cast<const std::byte*>(row);
    return {start, row != kNullRow ? load_unaligned<uint64_t>(start) : 0};
  }

  void gather(std::span<const Handle> rows, size_t column, Column& into, Scratch& scratch) override;

 private:
  std::span<TypeShape> shapes_;
  Word* values_;
};

}  // namespace mmrel
