#include "mmrel/access/index/key_maker.h"

#include "mmrel/access/row_slot.h"
#include "mmrel/txn/visibility.h"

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
  assert(lock_order::may_take_heavyweight_lock());
  ExprContext* context = GetPerTupleExprContext(state_);
  ResetExprContext(context);
  if (!ExecQual(predicate_, context)) return false;
  FormIndexDatum(info_, slot_, state_, keys, nulls);
  return true;
}

RowKeys::RowKeys(Relation relation, Relation index, RowIndex& entries)
    : entries_(entries),
      count_(IndexRelationGetNumberOfKeyAttributes(index)),
      descriptor_(CreateTupleDescCopy(key_descriptor(relation, index))),
      slot_(MakeSingleTupleTableSlot(CreateTupleDescCopyConstr(RelationGetDescr(relation)),
                                     &kRowSlotOps)),
      maker_(entries.stored() != nullptr ? BuildDummyIndexInfo(index) : BuildIndexInfo(index),
             slot_) {}

bool RowKeys::make(Relation relation, RowId row) {
  assert(!lock_order::holds_latch());
  RowSlot& into = RowSlot::of(slot_);
  SnapshotReader reader(relation, SnapshotAny, ReadLocks::kTableIsLocked);
  Partition& partition = entries_.rows().partition(row.partition);
  if (reader.read(partition, row.slot, into.clear()) != Visibility::kVisible) return false;
  into.store_buffer(relation);

  if (const KeySet* stored = entries_.stored()) {
    const std::optional<KeyRef> ref = stored->find(row);
    if (!ref) return false;
    if (stored->has_keys()) {
      stored_key_.read_with_retry(entries_, *ref, count_);
      stored_key_.unpack(count_, maker_.keys, maker_.nulls);
      return true;
    }
  }
  return maker_.make();
}

}  // namespace mmrel
