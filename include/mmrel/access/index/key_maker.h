// Computing an index's keys for a row, by evaluating the index's expressions and its predicate.
#pragma once

#include "mmrel/access/index/keys.h"

namespace mmrel {

// Computes the keys of the row in an executor slot.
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

// Gets the keys of any row in memory. Expressions and the predicate are evaluated only if the index
// has no key set. It owns nothing but memory in the current context, so it needs no release.
class RowKeys {
 public:
  RowKeys(Relation relation, Relation index, RowIndex& entries);

  // False if the row is dead, or does not belong in the index. The row's slot must not be freed
  // meanwhile, unless the key consists of plain columns.
  bool make(Relation relation, RowId row);

  KeyMaker& maker() { return maker_; }
  // The keys from the last call of `make`. They are valid until the next call of values_of.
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
