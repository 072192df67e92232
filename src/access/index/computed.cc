#include "mmrel/access/index/computed.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/keys.h"
#include "mmrel/access/index/native.h"
#include "mmrel/pg/relations.h"
#include "mmrel/txn/stored_keys.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "storage/lmgr.h"
}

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

KeySetId key_set_named_by(Relation index) {
  if (native_method_of(index) == nullptr || !is_computed(index) ||
      RelationUsesLocalBuffers(index)) {
    return KeySetId::kNone;
  }
  return read_order_root(TableFile::of(index)).value_or(SavedOrder{}).root.key_set;
}

KeySet* find_key_set(Relation index, Table& table) {
  KeySet* set = table.rows.find_key_set(key_set_named_by(index));
  if (set == nullptr || set->is_retired()) return nullptr;
  set->index = RelationGetRelid(index);
  return set;
}

void with_new_key_set(Relation relation, Relation index, KeySet*& set, Work fill) {
  assert(is_computed(index) && !RelationUsesLocalBuffers(relation));
  Width widths[kMaxKeyColumns];
  Table& table = locker_of(relation).table();
  set = &declare_key_set(
      relation, RelationGetRelid(index), table,
      widths_of(key_descriptor(relation, index), count_stored_columns(index), widths));
  on_failure(fill, [&] {
    retire_key_set(table, set->shape().id);
    set->release_hold();
  });
  set->release_hold();
}

void store_key_set(Relation relation, Relation index, const KeySet& set, KeySetValidity validity) {
  assert(is_computed(index) && !RelationUsesLocalBuffers(relation));
  Writer& writer = locker_of(relation);
  Table& table = writer.table();
  const KeySetId id = set.shape().id;
  if (validity == KeySetValidity::kIfCommitted) retire_key_set_at(XactEnd::kAbort, table.key, id);
  const Author author = validity == KeySetValidity::kAlways
                            ? writer.author(InvalidTransactionId, BatchKind::kFrozen)
                            : writer.author(GetCurrentTransactionId());
  if (!log_all_keys(writer, author, set)) return retire_key_set(table, id);
  name_key_set(TableFile::of(index), table.file_id(), id);
  // Make standbys drop their copy of the index. A standby that had computed its own keys would not
  // add to this set after a promotion.
  if (validity == KeySetValidity::kAlways && table.file.permanent) {
    log_notice(NoticeKind::kIndexGone, table.file.locator, RelationGetRelid(index));
  }
}

void retire_former_key_sets(Table& table, Oid index, const KeySet* successor) {
  for (const KeySet* set = table.rows.first_key_set(); set != nullptr; set = set->next) {
    if (set->index == index && set != successor && !set->is_retired()) {
      retire_key_set_at(XactEnd::kCommit, table.key, set->shape().id);
    }
  }
}

// On a standby the row is a member already.
void store_key(Relation relation, KeySet& set, TupleDesc descriptor, RowId row, const Datum* keys,
               const bool* nulls) {
  if (set.find(row)) return;
  Writer& writer = locker_of(relation);
  const size_t count = set.shape().widths().size();
  add_key(relation, writer, set, row, values_of(descriptor, count, keys, nulls));
}

// Only sets that nobody holds are candidates, since such a set cannot become an index's later.
void retire_unused_key_sets(Relation relation, Table& table) {
  assert(CheckRelationLockedByMe(relation, ShareUpdateExclusiveLock, true));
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
