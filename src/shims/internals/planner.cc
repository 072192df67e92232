#include "mmrel/shims/internals/planner.h"

#include <cmath>

#include "mmrel/pg/tid.h"

namespace mmrel {

namespace {

// BRIN's estimate divides the table's pages into ranges, but an mmrel table reports no pages.
void estimate_brin_cost(PlannerInfo* root, IndexPath* path, double loops, Cost* startup,
                        Cost* total, Selectivity* selectivity, double* correlation, double* pages) {
  RelOptInfo* table = path->indexinfo->rel;
  Relation index = index_open(path->indexinfo->indexoid, NoLock);
  table->pages = static_cast<BlockNumber>(std::ceil(table->tuples / kRowsPerBlock));
  index->rd_indam->amcostestimate(root, path, loops, startup, total, selectivity, correlation,
                                  pages);
  table->pages = 0;
  index_close(index, NoLock);
}

}  // namespace

void disguise_for_planner(IndexOptInfo& index) {
  if (index.sortopfamily != nullptr) index.relam = BTREE_AM_OID;
  if (index.relam == BRIN_AM_OID && !index.hypothetical) {
    index.amcostestimate = std::bit_cast<decltype(index.amcostestimate)>(&estimate_brin_cost);
  }
}

void replace_path(RelOptInfo& rel, const Path* old_path, Path* new_path) {
  assert(new_path->total_cost == old_path->total_cost);
  assert(list_member_ptr(rel.pathlist, old_path));
  for (ListCell& cell : std::span(list_head(rel.pathlist), list_length(rel.pathlist))) {
    if (cell.ptr_value == old_path) cell.ptr_value = new_path;
  }
}

void overwrite_with_parameter(Const* constant, int number) {
  static_assert(sizeof(Param) <= sizeof(Const));
  assert(IsA(constant, Const) && number >= 1);
  Param parameter = {};
  NodeSetTag(&parameter, T_Param);
  parameter.paramkind = PARAM_EXTERN;
  parameter.paramid = number;
  parameter.paramtype = constant->consttype;
  parameter.paramtypmod = constant->consttypmod;
  parameter.paramcollid = constant->constcollid;
  parameter.location = -1;
  std::memcpy(static_cast<void*>(constant), &parameter, sizeof parameter);
}

}  // namespace mmrel
