// Where the values of a batch's rows are. A batch has a handle for each of its sources and rows.
#pragma once

#include "mmrel/kernel/gather.h"
#include "mmrel/query/words.h"
#include "mmrel/txn/table.h"
#include "mmrel/txn/viewer.h"

namespace mmrel {

class TableSource;

class Source {
 public:
  // Values by reference last as long as both the scratch and the handles.
  virtual void gather(std::span<const Handle> handles, size_t column, Column& into,
                      Scratch& scratch) = 0;
  // Called before the first gather of a batch.
  virtual void prepare(std::span<const Handle> /*handles*/) {}

  // Null if the handles are not tuple pointers.
  virtual TableSource* as_table() { return nullptr; }

 protected:
  ~Source() = default;
};

// Its handles are tuple pointers, which the query's snapshot keeps good.
class TableSource final : public Source {
 public:
  TableSource(Relation relation, Snapshot snapshot, ReadLocks locks, MemoryContext context);

  Relation relation() const { return relation_; }
  // Opens it on first use, which EXPLAIN never comes to.
  Table& table();
  bool locks_rows() const { return viewer_.locks_rows(); }

  // Stores pointers to the visible rows of a partition, and returns their number.
  size_t list(PartitionId id, Handle* pointers);
  // Makes each point at the visible version of its row, or kNullRow. Returns how many are visible.
  size_t resolve(std::span<Handle> pointers);

  // Its rows will come in no order, from a reader that has not just touched them.
  void expect_scatter() { is_scattered_ = true; }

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
  Viewer viewer_;
  RowBuffer buffer_;
  bool is_scattered_ = false;
  RowList unsure_;
};

// The rows of a stock plan node. A handle is the address of a packed row: its size, a word for each
// column, their null flags, and the longer values. It can be moved as it is.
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
