// Lets an aggregate's own functions run outside the stock Agg node.
//
// Such a function asks its caller for the memory of its states, through AggCheckCallContext and the
// like. Those read an AggState, so mmrel makes as much of one as they need.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

class AggregateCaller {
 public:
  // `aggregate` is null for a window function. `is_shared` says whether several final functions
  // read one state. The functions' short-lived memory is that of `row`.
  AggregateCaller(const Aggref* aggregate, bool is_shared, ExprContext* row, MemoryContext parent);

  // For the `context` of a function call.
  Node* node() const { return as_node(state_); }
  MemoryContext memory() const { return state_->curaggcontext->ecxt_per_tuple_memory; }
  // Frees all states, after the callbacks that their functions have registered.
  void reset() const { ReScanExprContext(state_->curaggcontext); }

 private:
  AggState* state_;
};

}  // namespace mmrel
