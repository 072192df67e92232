// The aggregate functions that work on batches. Each gives exactly what the server's own does.
#pragma once

#include "mmrel/query/blueprint.h"
#include "mmrel/query/run/expression.h"

namespace mmrel {

// The groups of a batch's rows: for each, the address of a record that holds the states.
struct Records {
  const Word* of;
  // Then only the first is filled in.
  bool all_same;
};

class Aggregator {
 public:
  // In a final aggregate the argument is a partial result. States may own memory in `memory`.
  static Aggregator* create(Evaluator& evaluator, const Aggref& aggregate, Expr* argument,
                            Share share, MemoryContext memory);

  // A multiple of 8. A state starts as all zero.
  virtual size_t state_size() const = 0;
  // The states are at `offset` in their records.
  virtual void add(Rows& rows, Records records, size_t offset) = 0;
  // Allocates in the current memory context. A partial aggregate's is its partial result.
  virtual NullableDatum result(const std::byte* state) const = 0;

 protected:
  ~Aggregator() = default;
};

}  // namespace mmrel
