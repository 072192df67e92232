// The result of a plan node as batches, whose attributes are the entries of its target list.
//
// mmrel's own nodes give batches. A stock Append, Result or Subquery Scan over such a node passes
// them on. The rows of any other node are copied into batches.
#pragma once

#include "mmrel/query/expr/filter.h"
#include "mmrel/query/expr/projection.h"

namespace mmrel {

// The sizes of a node's batches. They start small and grow, so that a LIMIT, an EXISTS or a rescan
// pays for little more than it reads.
class BatchSizes {
 public:
  size_t next() { return std::exchange(next_, std::min(kGrowth * next_, kBatchSize)); }
  void restart() { next_ = first_; }
  void expect(size_t rows) { next_ = first_ = std::min(rows, kBatchSize); }
  void expect_whole_read() { expect(kBatchSize); }

 private:
  static constexpr size_t kGrowth = 4;

  size_t first_ = 4;
  size_t next_ = first_;
};

class Stream {
 public:
  // `reader` belongs to the node that will read the batches.
  static Stream& of(PlanState& state, Evaluator& reader);

  // Leaves the next batch, which is not empty, in rows(). False at the end, after which it must not
  // be called until a restart.
  virtual bool next() = 0;
  virtual Rows& rows() = 0;
  // Must be called whenever the plan node is rescanned, or marked for that.
  virtual void restart() = 0;

  // The next two are for before the first batch.
  virtual void expect_whole_read() = 0;
  // Asks for the rows whose keys, at these attributes, fail the filter to be dropped if that is
  // cheap.
  virtual void push_filter(KeyFilter& filter, Attributes keys) = 0;

 protected:
  ~Stream() = default;
};

// A node that tests its conditions on the batches that it produces, and then works out its target
// list.
class ProjectingStream : public Stream {
 public:
  // Prepares for a reader of batches.
  void start_streaming();

  bool next() final;
  Rows& rows() final { return projection_->rows(); }
  void push_filter(KeyFilter& filter, Attributes keys) final;

 protected:
  ProjectingStream(PlanState& state, TupleTableSlot* slot);
  ~ProjectingStream() = default;

  MemoryContext context() const { return evaluator_.context(); }
  bool is_streaming() const { return is_streaming_; }
  void forget_batch();
  void make_projection();

  // Starts the next batch in rows_, which may be empty. False at the end.
  virtual bool produce() = 0;
  // Returns whether a node below has been asked to apply the filter.
  virtual bool push_filter_down(KeyFilter& /*filter*/, Attributes /*keys*/) { return false; }

  Evaluator evaluator_;
  Rows rows_;
  Filter filter_;
  Projection* projection_ = nullptr;

 private:
  bool is_streaming_ = false;
};

// Whether a plan node's stream takes no tuples from it.
bool gives_batches(PlanState& state);

}  // namespace mmrel
