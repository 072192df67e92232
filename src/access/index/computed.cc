#include "mmrel/access/index/computed.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/keys.h"
#include "mmrel/access/index/native.h"
#include "mmrel/pg/relations.h"
#include "mmrel/txn/stored_keys.h"
#include "mmrel/txn/transaction.h"

namespace mmrel {

namespace {

bool has_attribute(Relation index, int number) {
  return !heap_attisnull(index->rd_indextuple, number, nullptr);
}

// Plain columns are read from the rows, so with a predicate alone the set has only members.
size_t count_stored_columns(Relation index) {
  return has_attribute(index, Anum_pg_index_indexprs) ? IndexRelationGetNumberOfKeyAttributes(index)
                                                      : 0;
}

}  // namespace

bool is_computed(Relation index) {
  return has_attribute(index, Anum_pg_index_indexprs) ||
         has_attribute(index, Anum_pg_index_indpred);
}

KeySet* find_key_set(Relation index, Table& table) {
  if (table.rows.first_key_set() == nullptr || native_method_of(index) == nullptr ||
      !is_computed(index)) {
    return nullptr;
  }
  const std::optional<SavedOrder> saved = read_order_root(TableFile::of(index));
  if (!saved || saved->head.file_id != table.file_id()) return nullptr;
  KeySet* set = table.rows.find_key_set(saved->root.key_set);
  return set != nullptr && !set->is_retired() ? set : nullptr;
}

void with_new_key_set(Relation relation, Relation index, KeySet*& set, Work fill) {
  Width widths[kMaxKeyColumns];
  Writer& writer = locker_of(relation);
  Table& table = writer.table();
  set = &declare_key_set(
      relation, writer,
      widths_of(key_descriptor(relation, index), count_stored_columns(index), widths));
  on_failure(fill, [&] {
    table.retire_key_set(set->shape().id);
    set->let_go();
  });
  set->let_go();
}

void store_key_set(Relation relation, Relation index, const KeySet& set, KeysCount count) {
  Writer& writer = locker_of(relation);
  if (count == KeysCount::kAlways) {
    log_all_keys(writer, writer.author(InvalidTransactionId, BatchKind::kFrozen), set);
  } else {
    retire_key_set_at(Ending::kAbort, writer.table().key, set.shape().id);
    log_all_keys(writer, writer.author(GetCurrentTransactionId()), set);
  }
  name_key_set(TableFile::of(index), writer.table().file_id(), set.shape().id);
}

// On a standby the row is a member already.
void store_key(Relation relation, KeySet& set, TupleDesc descriptor, RowId row, const Datum* keys,
               const bool* nulls) {
  if (set.find(row)) return;
  Writer& writer = locker_of(relation);
  const size_t count = set.shape().widths().size();

  add_key(relation, writer, set, row, values_of(descriptor, count, keys, nulls));
}

// A set that nobody holds cannot come to be an index's later.
void retire_unused_key_sets(Relation relation, Table& table) {
  List* unused = NIL;
  for (KeySet* set = table.rows.first_key_set(); set != nullptr; set = set->next) {
    if (!set->is_retired() && !set->is_held()) unused = lappend(unused, set);
  }
  if (unused == NIL) return;
  for_each_index_of(relation, [&](Relation index) {
    unused = list_delete_ptr(unused, find_key_set(index, table));
  });
  for (KeySet* set : Members<KeySet*>(unused)) set->retire();
}

}  // namespace mmrel
