#include "mmrel/access/table/method.h"

#include "mmrel/access/row_slot.h"

extern "C" {
#include "access/table.h"
}

namespace mmrel {
namespace {

const TableAmRoutine kRoutine = [] {
  TableAmRoutine routine = {};
  routine.type = T_TableAmRoutine;
  routine.slot_callbacks = [](Relation /*relation*/) { return &kRowSlotOps; };
  routine.relation_needs_toast_table = [](Relation /*relation*/) { return false; };
  add_estimate_callbacks(routine);
  add_scan_callbacks(routine);
  add_block_scan_callbacks(routine);
  add_fetch_callbacks(routine);
  add_modify_callbacks(routine);
  add_file_callbacks(routine);
  add_vacuum_callbacks(routine);
  add_rewrite_callbacks(routine);
  add_index_build_callbacks(routine);
  return routine;
}();

}  // namespace

bool is_mmrel(Relation relation) { return relation->rd_tableam == &kRoutine; }

bool is_mmrel(Oid table) {
  Relation relation = table_open(table, NoLock);
  const bool found = is_mmrel(relation);
  table_close(relation, NoLock);
  return found;
}

MMREL_FUNCTION(mmrel_table_handler) { return PointerGetDatum(&kRoutine); }

}  // namespace mmrel
