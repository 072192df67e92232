// Making an index's keys of a row, with the index's expressions and its predicate.
#pragma once

#include "mmrel/access/index/keys.h"

namespace mmrel {

// For the row that is in a slot.
class KeyMaker {
 public:
  KeyMaker(IndexInfo* info, TupleTableSlot* slot);
  void release();

  // False if the predicate rejects the row.
  bool make();

  Datum keys[INDEX_MAX_KEYS];
  bool nulls[INDEX_MAX_KEYS];

 private:
  IndexInfo* info_;
  TupleTableSlot* slot_;
  EState* state_;
  ExprState* predicate_;
};

// For any row in memory. Only an index without a key set has its expressions and its predicate
// evaluated. It holds nothing but memory, in the current context.
class RowKeys {
 public:
  RowKeys(Relation relation, Relation index, RowIndex& entries);

  // False if the row is dead, or has no place in the index. Its slot cannot be freed meanwhile,
  // unless the key is of plain columns.
  bool make(Relation relation, RowId row);

  KeyMaker& made() { return maker_; }
  // Of that row. They are good until the next call of values_of.
  std::span<const Value> values() const {
    return values_of(descriptor_, count_, maker_.keys, maker_.nulls);
  }

 private:
  RowIndex& entries_;
  size_t count_;
  TupleDesc descriptor_;
  TupleTableSlot* slot_;
  KeyMaker maker_;
  KeyBuffer stored_key_{CurrentMemoryContext};
};

}  // namespace mmrel
