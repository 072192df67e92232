// Sorts the rows of batches, and gives them back as batches.
//
// Of a table's row it keeps only the tuple pointer and the keys, so other columns are fetched last.
// Rows that exceed work_mem are sorted in runs, which go to tapes and are then merged.
#pragma once

#include "mmrel/query/rows/spill.h"
#include "mmrel/query/sort/sort_column.h"

namespace mmrel {

// Merges runs that are in order.
class Merger {
 public:
  Merger(std::span<SortKey* const> keys, RecordLayout& layout, Tapes& tapes, MemoryContext context);

  void start(std::span<const Tape> runs);
  // Stores the next records, which last until the next call. Returns their number, or 0 at the end.
  size_t next(size_t most, const Word** records);

  // What a run takes while it is read.
  static constexpr size_t kBytesPerRun = size_t{128} * 1024;

 private:
  struct Run;

  void read_batch(Run& run);
  bool precedes(size_t a, size_t b) const;
  void replay(size_t run);

  std::span<SortKey* const> keys_;
  RecordLayout& layout_;
  Tapes& tapes_;
  MemoryContext context_;
  Vector<Run*> runs_;
  size_t count_ = 0;
  // A tournament: node 1 has the run with the first row, and node n the better of 2n and 2n + 1.
  Vector<size_t> winners_;
  // The code of each run's next row, which decides most comparisons.
  Vector<Word> heads_;
  // Whether the winner has to read its next batch.
  bool is_winner_drained_ = false;
};

class RowSorter {
 public:
  // The layout must have the keys.
  RowSorter(RecordLayout& layout, std::span<SortKey* const> keys, MemoryContext context,
            MemoryContext row_memory);

  // Drops all rows. Only the first `bound` of the next ones will be read.
  void start(double expected_rows, size_t bound = SIZE_MAX);
  void add(Rows& batch, Selection rows);
  void finish();

  // Leaves the next rows in rows(), and returns their number; 0 at the end.
  size_t next(size_t most);
  void skip(size_t count);
  Rows& rows() { return rows_; }
  // Goes back to the first row. False if the rows were spilled, and so are gone.
  bool rewind();
  void clear();

  const char* method() const;
  size_t most_bytes() const { return most_bytes_; }
  size_t bytes_spilled() const { return tapes_.bytes(); }

 private:
  // Rows in memory.
  struct Load {
    Load(std::span<SortKey* const> keys, MemoryContext context, MemoryContext row_memory);
    size_t bytes() const;
    void clear();

    size_t rows = 0;
    Vector<Word> records;
    Scratch values;
    Vector<SortColumn*> columns;
  };

  void store(Load& load, Rows& batch, Selection rows);
  void sort_load();
  void sort_few(ItemSorter::Items items);
  void sort_by_key(size_t key, ItemSorter::Items items);
  size_t next_in_memory(size_t most, const Word** records);
  size_t next_records(size_t most, const Word** records);
  Selection ahead_of_last(Rows& batch, Selection rows, BatchRow* into);
  void drop_beyond_bound();
  void write_run();
  void merge_runs();

  RecordLayout& layout_;
  std::span<SortKey* const> keys_;
  MemoryContext context_;
  MemoryContext row_memory_;
  Rows rows_;
  RecordReader reader_;
  Load* load_;
  ItemSorter items_;
  size_t position_ = 0;
  size_t most_bytes_ = 0;

  size_t bound_ = SIZE_MAX;
  Load* spare_load_ = nullptr;
  // The keys of the last row within the bound so far. Empty until that many rows have come.
  Vector<NullableDatum> last_;
  Scratch last_memory_;

  Tapes tapes_;
  Vector<Tape> runs_;
  Merger merger_;
};

}  // namespace mmrel
