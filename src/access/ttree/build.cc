#include "mmrel/access/ttree/build.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/ttree/key_locks.h"
#include "mmrel/access/ttree/method.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "storage/predicate.h"
}

namespace mmrel {
namespace {

// A row that is older than a column has no field for the column's default.
bool is_field(Relation relation, AttrNumber number) {
  return number > 0 && !TupleDescAttr(RelationGetDescr(relation), number - 1)->atthasmissing;
}

TableIndex& create_index(Relation relation, Relation index, Table& table) {
  const size_t count = IndexRelationGetNumberOfKeyAttributes(index);
  const std::span numbers(index->rd_index->indkey.values, count);
  uint16_t columns[kMaxKeyColumns];
  Width widths[kMaxKeyColumns];
  KeySource source;
  if (std::ranges::all_of(numbers, [&](AttrNumber number) { return is_field(relation, number); })) {
    std::ranges::transform(numbers, columns, [](AttrNumber number) { return number - 1; });
    source.columns = {columns, count};
  } else {
    source.widths = widths_of(RelationGetDescr(index), count, widths);
  }

  Arena& arena = shared_arena();
  auto* created =
      arena.create<TableIndex>(Urgency::kEssential, RelationGetRelid(index), columns_of(index),
                               table.rows, source, handover_of(index));
  if (created != nullptr && created->entries.usable()) return *created;
  if (created != nullptr) arena.destroy(created);
  fail_out_of_memory(relation);
}

// finish(index, result) has to mark the index as built, or drop it.
template <typename Finish>
void build_index(Relation relation, Relation index, IndexInfo* info, Finish finish) {
  Table& table = table_of(relation);
  TableIndex& created = create_index(relation, index, table);
  table.add_index(created);
  const IndexSerial serial = created.serial;
  on_failure([&] { finish(created, fill_index(relation, index, info, created.entries)); },
             [&] { table.drop_index(serial); });
}

IndexBuildResult* build(Relation relation, Relation index, IndexInfo* info) {
  auto* totals = make_in<IndexBuildResult>(CurrentMemoryContext);
  build_index(relation, index, info, [&](TableIndex& created, const IndexBuildResult& result) {
    Table& table = table_of(relation);
    free_index_at(Ending::kAbort, table.key, created.oid, created.serial);
    if (const TableIndex* replaced = table.find_built_index(created.oid)) {
      free_index_at(Ending::kCommit, table.key, replaced->oid, replaced->serial);
    }
    table.mark_built(created);
    *totals = result;
  });
  count_table_scan(relation, totals->heap_tuples);
  forget_entries(index);
  return totals;
}

void name_index(void* index) {
  errcontext("while loading ttree index \"%s\"",
             RelationGetRelationName(static_cast<Relation>(index)));
}

void build_again(Relation relation, Relation index, Table& table) {
  ErrorContextCallback context = {error_context_stack, name_index, index};
  error_context_stack = &context;
  // A prepared transaction's predicate locks name pages of the index as it was.
  TransferPredicateLocksToHeapRelation(index);
  // Running transactions may hold equal keys, and their insertions have been checked.
  IndexInfo* info = BuildIndexInfo(index);
  info->ii_Unique = false;
  build_index(relation, index, info, [&](TableIndex& created, const IndexBuildResult& /*result*/) {
    if (!table.mark_built_unless_rivalled(created)) table.drop_index(created.serial);
  });
  error_context_stack = context.previous;
}

}  // namespace

TableIndex& load_index(Relation relation, Relation index) {
  Table& table = table_of(relation);
  const Oid oid = RelationGetRelid(index);
  if (TableIndex* found = table.find_built_index(oid)) return *found;

  // The lock only saves work: the members of a parallel query do not wait for each other. The
  // server itself never locks a relation as an object.
  LockDatabaseObject(RelationRelationId, oid, 0, ExclusiveLock);
  if (table.find_built_index(oid) == nullptr)
    as_owner_of(relation, [&] { build_again(relation, index, table); });
  UnlockDatabaseObject(RelationRelationId, oid, 0, ExclusiveLock);
  return *table.find_built_index(oid);
}

void add_build_callbacks(IndexAmRoutine& routine) { routine.ambuild = build; }

}  // namespace mmrel
