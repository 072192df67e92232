// An input's rows with the codes of their keys, and the way to set rows aside when memory is short.
//
// Rows that are set aside go to temporary files, sixteen ways by a digit of their codes. A file is
// later read in place of the input, and may be split again by the next digit.
#pragma once

#include "mmrel/query/run/input.h"
#include "mmrel/query/run/keys.h"

extern "C" {
#include "storage/buffile.h"
}

namespace mmrel {

class Feed {
 public:
  static constexpr size_t kWays = 16;

  Feed(Input& input, Keys& keys, MemoryContext context);

  // Leaves the next batch, which is not empty, in rows() and codes(). False at the end.
  bool next();
  Rows& rows() { return input_.rows(); }
  const Codes& codes() const { return *codes_; }

  // How often the rows that are being read have been split.
  size_t depth() const { return depth_; }
  // Whether another split of them could part rows that the earlier ones did not.
  bool can_split() const;

  // There is a handle for each lane.
  void set_aside(Word code, bool has_null, const Handle* handles);
  void set_aside(size_t row);
  // Ends a split. There is a part for each way, even an empty one, so two feeds that are split
  // alike stay in step.
  void finish_split();
  // Goes on to the part that was made last. False if none is left.
  bool start_next_part();

  // Back to the input itself.
  void reset();
  size_t bytes_set_aside() const { return bytes_set_aside_; }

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
  BufFile* reading_ = nullptr;
  Scratch packed_;
  BufFile* writing_[kWays] = {};
  Vector<Part> parts_;
  size_t bytes_set_aside_ = 0;
};

}  // namespace mmrel
