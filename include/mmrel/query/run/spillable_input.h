// An input's rows with the hash codes of their keys, which can be spilled when memory is short.
//
// A split distributes spilled rows over kFanOut temporary files, the parts, by one digit of their
// codes. Each part is later read in place of the input, and may be split again by the next digit.
#pragma once

#include "mmrel/query/run/input.h"
#include "mmrel/query/run/keys.h"

extern "C" {
#include "storage/buffile.h"
}

namespace mmrel {

class SpillableInput {
 public:
  static constexpr size_t kFanOut = 16;

  SpillableInput(Input& input, Keys& keys, MemoryContext context);

  // Leaves the next batch, which is not empty, in rows() and codes(). False at the end.
  bool next();
  Rows& rows() { return input_.rows(); }
  const Codes& codes() const { return *codes_; }

  // How many splits the rows now being read have been through; 0 for the input itself.
  size_t depth() const { return depth_; }
  // Whether a digit of the codes is left that earlier splits have not used.
  bool can_split() const;

  // Spills a row that is not in the current batch. `handles` has one handle for each lane.
  void spill(Word code, bool has_null, const Handle* handles);
  // Spills a row of the current batch.
  void spill(size_t row);
  // Ends a split. It always makes kFanOut parts, even empty ones, so that the two sides of a join
  // stay in step.
  void finish_split();
  // Starts to read the newest unread part. False if none is left.
  bool start_next_part();

  // Discards all parts, so that next() reads from the input again.
  void reset();
  size_t bytes_spilled() const { return bytes_spilled_; }

 private:
  struct Part {
    BufFile* file;
    size_t depth;
  };

  void write(BufFile* file, const void* bytes, size_t size);
  size_t read_rows();

  Input& input_;
  Keys& keys_;
  MemoryContext context_;
  Codes* codes_ = nullptr;
  Handle* row_;

  size_t depth_ = 0;
  BufFile* read_file_ = nullptr;
  Scratch packed_;
  BufFile* write_files_[kFanOut] = {};
  Vector<Part> parts_;
  size_t bytes_spilled_ = 0;
};

}  // namespace mmrel
