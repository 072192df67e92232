// The sources from which a batch's columns are gathered. For each row, a batch has one handle into
// each of its sources.
#pragma once

#include "mmrel/kernel/gather.h"
#include "mmrel/kernel/listing.h"
#include "mmrel/query/datums.h"
#include "mmrel/table/table.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/visibility.h"

extern "C" {
#include "access/sysattr.h"
}

namespace mmrel {

class TableSource;

// A batch's handles into one source.
struct Handles {
  std::span<const Handle> all;
  // For tuple pointers: where their rows are. It is out of date unless is_located.
  Gatherer* gatherer = nullptr;
  bool is_located = false;
};

class Source {
 public:
  // Reads one column of the rows, in the wanted form if that is easy, and otherwise as datums.
  // By-reference values are valid while both the scratch and the handles are.
  virtual void gather(Handles& handles, int column, Form wanted, Column& into,
                      Scratch& scratch) = 0;

  // Null if the handles are not tuple pointers.
  virtual TableSource* as_table() { return nullptr; }

 protected:
  ~Source() = default;
};

// An mmrel table. Its handles are tuple pointers, which the query's snapshot keeps valid. Its
// columns go by their attribute numbers.
class TableSource final : public Source {
 public:
  TableSource(Relation relation, Snapshot snapshot, ReadLocks locks, MemoryContext context);

  static bool has_column(AttrNumber number) {
    return number > 0 || number == SelfItemPointerAttributeNumber ||
           number == TableOidAttributeNumber;
  }

  Relation relation() const { return relation_; }
  // Opens the table on first use, so that a plain EXPLAIN does not open it.
  Table& table();
  // The first answer stands, so that all of a plan agrees.
  bool is_partly_evicted();
  bool locks_rows() const { return reader_.locks_rows(); }
  // For another run of the executor. The handles of earlier runs are no longer valid.
  void use_snapshot(Snapshot snapshot);

  // Stores pointers to the visible rows in some slots of a partition, and returns their number.
  size_t list(PartitionId id, SlotRange slots, Handle* pointers);
  // Changes each pointer to the visible version of its row, or to kNullRow. Returns how many are
  // visible.
  size_t resolve(std::span<Handle> pointers);
  // The same, but visits as few rows as it can. The pointers then only say which rows are visible,
  // and cannot be followed.
  size_t find_visible(std::span<Handle> pointers);
  // How many rows have been left out so far although they are not dead.
  size_t unseen_count() const { return unseen_.count(); }

  void gather(Handles& pointers, int column, Form wanted, Column& into, Scratch& scratch) override;
  TableSource* as_table() override { return this; }

 private:
  Handle visible_version(Handle pointer);
  void gather_system_column(std::span<const Handle> pointers, int column, Column& into,
                            Scratch& scratch) const;
  NullableDatum read_field(Handle pointer, const FieldSpec& field, Scratch& scratch);

  Relation relation_;
  ReadLocks locks_;
  MemoryContext context_;
  Table* table_ = nullptr;
  std::optional<bool> is_partly_evicted_;
  SnapshotReader reader_;
  RowBuffer buffer_;
  UnseenRows unseen_;
  RowList unsure_;
};

}  // namespace mmrel
