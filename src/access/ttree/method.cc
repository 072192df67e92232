#include "mmrel/access/ttree/method.h"

#include "mmrel/query/costs.h"
#include "mmrel/txn/disk_indexes.h"

extern "C" {
#include "access/nbtree.h"
#include "commands/defrem.h"
}

namespace mmrel {
namespace {

// A ttree uses btree's operator classes and accepts its options. Its file stays empty, and sweeps
// do the work of VACUUM.
const IndexAmRoutine kRoutine = [] {
  IndexAmRoutine routine = {};
  routine.type = T_IndexAmRoutine;
  routine.amstrategies = BTMaxStrategyNumber;
  routine.amsupport = BTNProcs;
  routine.amoptsprocnum = BTOPTIONS_PROC;
  routine.amcanorder = routine.amcanbackward = routine.amcanunique = routine.amcanmulticol = true;
  routine.amoptionalkey = routine.amsearcharray = routine.amsearchnulls = true;
  routine.amclusterable = routine.amcaninclude = routine.ampredlocks = true;
#if MMREL_SINCE_18
  routine.amconsistentequality = routine.amconsistentordering = true;
  routine.amtranslatestrategy = bttranslatestrategy;
  routine.amtranslatecmptype = bttranslatecmptype;
#endif
  routine.amoptions = btoptions;
  routine.amvalidate = btvalidate;
  routine.amcostestimate = estimate_index_cost;
  routine.ambuildempty = [](Relation /*index*/) {};
  routine.ambulkdelete = leave_to_sweeps;
  routine.amvacuumcleanup = [](IndexVacuumInfo* /*info*/, IndexBulkDeleteResult* result) {
    return result;
  };
  add_build_callbacks(routine);
  add_insert_callbacks(routine);
  add_scan_callbacks(routine);
  return routine;
}();

}  // namespace

bool is_ttree(Relation index) {
  return index->rd_indam != nullptr && index->rd_indam->ambuild == kRoutine.ambuild;
}

Oid ttree_oid() { return get_index_am_oid("ttree", true); }

MMREL_FUNCTION(mmrel_ttree_handler) {
  return PointerGetDatum(make_in<IndexAmRoutine>(CurrentMemoryContext, kRoutine));
}

}  // namespace mmrel
