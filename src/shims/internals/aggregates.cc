#include "mmrel/shims/internals/aggregates.h"

extern "C" {
#include "executor/nodeAgg.h"
}

namespace mmrel {

AggregateCaller::AggregateCaller(const Aggref* aggregate, bool is_shared, ExprContext* row,
                                 MemoryContext parent)
    : state_(makeNode(AggState)) {
  state_->ss.ps.state = row->ecxt_estate;
  state_->ss.ps.ps_ExprContext = state_->tmpcontext = row;
  MemoryContext outer = MemoryContextSwitchTo(parent);
  state_->curaggcontext = CreateStandaloneExprContext();
  MemoryContextSwitchTo(outer);
  if (aggregate == nullptr) return;
  state_->curpertrans = static_cast<AggStatePerTrans>(palloc0(sizeof(AggStatePerTransData)));
  state_->curpertrans->aggref = const_cast<Aggref*>(aggregate);
  state_->curpertrans->aggshared = is_shared;
}

}  // namespace mmrel
