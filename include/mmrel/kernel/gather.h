// Reading the fields of many rows at once, without latches. Belongs to one process.
//
// The rows are located once for a batch. Each field is then read for all of them, and trusted only
// where the partition's latch has not changed since. The caller's snapshot keeps the versions
// alive, so their slots stay in use.
#pragma once

#include "mmrel/kernel/batch.h"
#include "mmrel/kernel/scratch.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

struct FieldSpec {
  uint16_t column;
  uint8_t width;  // of a value that is passed by value in its Word, or else 0
  bool is_string;
  // For rows that are older than the column.
  bool missing_is_null;
  Word missing;
  // Whether a string starts with a varlena's header. If its first bit is set, it needs no
  // alignment.
  bool has_header = false;
};

class Gatherer {
 public:
  // The pointers must last for as long as fields are read.
  void locate(const Segment& rows, std::span<const Handle> pointers);
  // Keeps only these rows, whose pointers the caller has moved to the front. False, and nothing is
  // done, if the rows are so scattered that it is as fast to locate them again.
  bool keep(Selection rows);

  // A value that is passed by reference is copied to the scratch, unless it is large. `missed`
  // lists the rows that are left unread: those whose version is not the newest, and those where a
  // writer kept interfering.
  void read(const FieldSpec& field, Column& column, Scratch& scratch, RowList& missed);
  // Reads numerics as decimals. False unless all rows can be read, fit, and have one scale.
  bool read_decimals(const FieldSpec& field, Column& column);

 private:
  // Rows that follow each other in the batch, and share a partition.
  struct Run {
    const Partition* partition;
    LatchVersion version;
    BatchRow begin;
    BatchRow end;

    bool is_unchanged() const { return partition->latch().unchanged(version); }
  };
  using Runs = std::span<Run>;

  void locate_again(Run& run);
  void inspect(Runs runs);
  template <typename Read>
  void read_validated(const FieldSpec& field, Column& column, RowList& missed, Read read);
  template <typename Stored>
  void read_words(Runs runs, size_t offset, Word* into) const;
  void read_nulls(Runs runs, const FieldSpec& field, Column& column) const;
  void read_fixed(Runs runs, Layout::Field place, Column& column, Scratch& scratch) const;
  static void prefetch_strings(Runs runs, const Word* cells);
  void read_strings(Runs runs, size_t offset, bool has_header, Column& column,
                    Scratch& scratch) const;

  std::span<const Handle> pointers_;
  // A row of nulls, or one whose version is not the newest, gets a slot of zeros.
  const std::byte* slots_[kBatchSize];
  bool has_blank_slots_;
  Run runs_[kBatchSize];
  size_t run_count_;
  bool has_one_layout_;
  // Of the first 64 columns, those that are null in some row.
  uint64_t null_columns_;
};

}  // namespace mmrel
