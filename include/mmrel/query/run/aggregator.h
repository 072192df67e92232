// The aggregate functions that work on batches. Each gives exactly the result of the server's
// function.
#pragma once

#include "mmrel/query/plan_spec.h"
#include "mmrel/query/run/expression.h"

namespace mmrel {

// For each row of a batch, the address of its group's record, which holds the aggregate states.
struct GroupRecords {
  const Word* of;
  // Whether all rows are in one group. If so, only of[0] is filled in.
  bool all_same;
};

class Aggregator {
 public:
  // In a final aggregate the argument is a partial result. States may own memory in `memory`.
  static Aggregator* create(Evaluator& evaluator, const Aggref& aggregate, Expr* argument,
                            AggregateMode mode, MemoryContext memory);

  // A multiple of 8. A state starts as all zero.
  virtual size_t state_size() const = 0;
  // Adds a batch, which must not be empty. This aggregate's state is at `offset` in each record.
  virtual void add(Rows& rows, GroupRecords records, size_t offset) = 0;
  // Allocates in the current memory context. In kPartial mode it returns the partial result.
  virtual NullableDatum result(const std::byte* state) const = 0;

 protected:
  ~Aggregator() = default;
};

}  // namespace mmrel
