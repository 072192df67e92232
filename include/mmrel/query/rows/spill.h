// Records in temporary files, for when memory is short.
#pragma once

#include "mmrel/query/rows/records.h"

extern "C" {
#include "utils/logtape.h"
}

namespace mmrel {

// Records that are written once and then read once, in order. Each has a word of the writer's own.
struct Tape {
  LogicalTape* file = nullptr;
  size_t rows = 0;  // that have not been read
};

// The tapes of one plan node, which share a temporary file.
class Tapes {
 public:
  Tapes(const RecordLayout& layout, MemoryContext context) : layout_(layout), context_(context) {}

  void write(Tape& tape, Word label, const Word* record);
  // Ends the writing. Frees the tape's buffer until it is read.
  static void rewind(Tape& tape);
  // Returns the label. Frees the tape after its last record.
  Word read(Tape& tape, Word* record, Scratch& values) const;

  // Discards all tapes.
  void clear();
  // The most that the file has held.
  size_t bytes() const;

 private:
  const RecordLayout& layout_;
  MemoryContext context_;
  MemoryContext memory_ = nullptr;
  LogicalTapeSet* set_ = nullptr;
  size_t most_bytes_ = 0;
};

// Reads a tape as batches.
class TapeReader {
 public:
  TapeReader(RecordLayout& layout, Tapes& tapes, MemoryContext context);

  // Leaves the next batch in rows(). It ends early after `most_bytes`. False at the end of the
  // tape.
  bool read(Tape& tape, size_t most_bytes);
  Rows& rows() { return rows_; }
  const Word* labels() const { return labels_; }
  const Word* record(size_t row) const { return records_[row]; }

 private:
  const RecordLayout& layout_;
  Tapes& tapes_;
  Rows rows_;
  RecordReader reader_;
  Scratch memory_;
  Word labels_[kBatchSize];
  const Word* records_[kBatchSize];
};

// Rows that a hash join or an aggregate sets aside, with the hash codes of their keys.
//
// A split distributes rows over kFanOut parts, by one digit of their codes. Each part is later read
// in place of the input, and may be split again by the next digit.
class HashSpill {
 public:
  static constexpr size_t kFanOut = 16;

  HashSpill(RecordLayout& layout, MemoryContext context);

  // How many splits the rows now being read have been through; 0 for the input itself.
  size_t depth() const { return current_.depth; }
  // Whether a digit of the codes is left that earlier splits have not used.
  bool can_split() const;

  // Rows of different kinds, such as those of two grouping sets, go to different parts.
  void write(Rows& batch, Selection rows, const Word* codes, size_t kind = 0);
  void write(Word code, const Word* record, size_t kind = 0);
  // Ends a split. Empty parts count too, so that the two sides of a join stay in step.
  void finish_split(size_t kinds = 1);

  // Starts to read the newest unread part. False if none is left.
  bool start_next_part();
  size_t kind() const { return current_.kind; }
  // Leaves the part's next batch in reader(), with the codes as its labels. False at its end.
  bool read() { return reader().read(current_.tape, kMostBatchBytes); }
  TapeReader& reader();

  void clear();
  size_t bytes() const { return tapes_.bytes(); }

 private:
  struct Part {
    Tape tape;
    size_t depth = 0;
    size_t kind = 0;
  };

  RecordLayout& layout_;
  MemoryContext context_;
  Tapes tapes_;
  TapeReader* reader_ = nullptr;
  Scratch records_;
  Vector<Tape> written_;
  Vector<Part> parts_;
  Part current_;
};

}  // namespace mmrel
