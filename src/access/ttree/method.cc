#include "mmrel/access/ttree/method.h"

#include "mmrel/access/index/native.h"
#include "mmrel/query/costs.h"

extern "C" {
#include "access/nbtree.h"
}

namespace mmrel {

MMREL_FUNCTION(mmrel_ttree_handler) {
  IndexAmRoutine& routine = *make_in<IndexAmRoutine>(CurrentMemoryContext, native_routine());
  routine.amstrategies = BTMaxStrategyNumber;
  routine.amsupport = BTNProcs;
  routine.amoptsprocnum = BTOPTIONS_PROC;
  routine.amcanorder = routine.amoptionalkey = routine.amsearchnulls = true;
  routine.amclusterable = routine.amcaninclude = true;
#if MMREL_SINCE_18
  routine.amconsistentordering = true;
  routine.amtranslatestrategy = bttranslatestrategy;
  routine.amtranslatecmptype = bttranslatecmptype;
#endif
  routine.amoptions = btoptions;
  routine.amvalidate = btvalidate;
  routine.amcostestimate = estimate_ttree_cost;
  // Only a concurrent build calls this, to learn which rows have an entry. Told of none, it inserts
  // them all, and inserting an entry that is there does nothing.
  routine.ambulkdelete = [](IndexVacuumInfo* /*info*/, IndexBulkDeleteResult* result,
                            auto... /*callback*/) { return result; };
  add_ttree_insert_callbacks(routine);
  add_ttree_scan_callbacks(routine);
  return PointerGetDatum(&routine);
}

}  // namespace mmrel
