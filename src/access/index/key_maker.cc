#include "mmrel/access/index/key_maker.h"

#include "mmrel/access/row_slot.h"
#include "mmrel/txn/viewer.h"

namespace mmrel {

KeyMaker::KeyMaker(IndexInfo* info, TupleTableSlot* slot)
    : info_(info),
      slot_(slot),
      state_(CreateExecutorState()),
      predicate_(ExecPrepareQual(info->ii_Predicate, state_)) {
  GetPerTupleExprContext(state_)->ecxt_scantuple = slot_;
}

void KeyMaker::release() {
  FreeExecutorState(state_);
  info_->ii_ExpressionsState = NIL;
  info_->ii_PredicateState = nullptr;
}

bool KeyMaker::make() {
  ExprContext* context = GetPerTupleExprContext(state_);
  ResetExprContext(context);
  if (!ExecQual(predicate_, context)) return false;
  FormIndexDatum(info_, slot_, state_, keys, nulls);
  return true;
}

RowKeys::RowKeys(Relation relation, Relation index, RowIndex& entries)
    : rows_(entries.rows()),
      count_(IndexRelationGetNumberOfKeyAttributes(index)),
      descriptor_(CreateTupleDescCopy(key_descriptor(relation, index))),
      slot_(MakeSingleTupleTableSlot(CreateTupleDescCopyConstr(RelationGetDescr(relation)),
                                     &kRowSlotOps)),
      maker_(BuildIndexInfo(index), slot_) {}

bool RowKeys::make(Relation relation, RowId row) {
  RowSlot& into = RowSlot::of(slot_);
  Viewer viewer(relation, SnapshotAny, ReadLocks::kTableIsLocked);
  if (viewer.read(rows_.partition(row.partition), row.slot, into.clear()) != Sight::kVisible) {
    return false;
  }
  into.show(relation);
  return maker_.make();
}

}  // namespace mmrel
