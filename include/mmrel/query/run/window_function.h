// The functions of a Window node. Each works out its results for a batch of rows, from where each
// row stands in its partition.
#pragma once

#include "mmrel/query/rows/spool.h"
#include "mmrel/query/run/input.h"

namespace mmrel {

// Rows go by their numbers in the node's input, and ranges end before their `end`.
struct WindowBatch {
  int64_t first;
  size_t count;
  // Whether a frame starts anywhere but at the start of its partition.
  bool frame_slides;
  int64_t partition_start[kBatchSize];
  int64_t peer_start[kBatchSize];
  // The next two are exact only as far as the functions have asked to see.
  int64_t partition_end[kBatchSize];
  int64_t peer_end[kBatchSize];
  int64_t frame_start[kBatchSize];
  int64_t frame_end[kBatchSize];
};

// How far beyond a row a function has to see.
struct Lookahead {
  static constexpr int64_t kWholePartition = INT64_MAX / 2;

  int64_t rows = 0;
  bool has_peers = false;
};

// The node's rows, as its functions read them.
class WindowRows {
 public:
  WindowRows(RecordLayout& layout, Spool& spool, MemoryContext context)
      : spool_(spool), batch_(context), reader_(layout, batch_) {}

  // Spool::kNoRow stands for a row of nulls.
  Rows& read(std::span<const int64_t> rows);

  // Calls use(batch, rows) for the rows from `begin` to `end`, a batch at a time, while it returns
  // true.
  template <typename Use>
  bool read_range(int64_t begin, int64_t end, Use use) {
    while (begin < end) {
      if (turn_ != spool_.turn() || begin < first_ || begin >= end_ ||
          (end > end_ && begin > first_))
        load(begin);
      const int64_t stop = std::min(end, end_);
      if (!use(batch_, Selection(batch_.all().subspan(begin - first_, stop - begin)))) return false;
      begin = stop;
    }
    return true;
  }

 private:
  void load(int64_t first);

  Spool& spool_;
  Rows batch_;
  RecordReader reader_;
  // What read_range has loaded.
  int64_t first_ = 0;
  int64_t end_ = 0;
  uint64_t turn_ = 0;
};

class WindowFunction {
 public:
  // `filter` is the condition of a FILTER clause, or null. Adds the attributes that it reads to
  // `needed`.
  static WindowFunction& create(const FuncExpr& call, Expr* filter, Evaluator& evaluator,
                                Input& input, Vector<TypedAttribute>& needed);

  // Called once the layout is known.
  virtual void attach(RecordLayout& /*layout*/, Spool& /*spool*/) {}
  virtual bool uses_frame() const { return false; }
  virtual bool uses_peers() const { return false; }
  virtual Lookahead lookahead() const { return {}; }

  // The batches follow each other without a gap. By-reference results go to the scratch.
  virtual void compute(const WindowBatch& batch, Column& result, Scratch& scratch) = 0;
  // The first row that the rows after this batch may need.
  virtual int64_t oldest_needed(const WindowBatch& /*batch*/) const { return INT64_MAX; }
  virtual void restart() {}

 protected:
  ~WindowFunction() = default;
};

}  // namespace mmrel
