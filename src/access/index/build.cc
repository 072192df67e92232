#include "mmrel/access/index/build.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/key_locks.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/order/recycle.h"
#include "mmrel/access/order/restore.h"
#include "mmrel/access/order/save.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/ttree/method.h"
#include "mmrel/replication/catch_up.h"
#include "mmrel/storage/row_copy.h"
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
  TupleDesc descriptor = key_descriptor(relation, index);
  KeySource source;
  for (size_t column = 0; column < count; column++) {
    if (shape_of(descriptor, column).attbyval) source.by_value.set(column);
  }
  if (std::ranges::all_of(numbers, [&](AttrNumber number) { return is_field(relation, number); })) {
    std::ranges::transform(numbers, columns, [](AttrNumber number) { return number - 1; });
    source.columns = {columns, count};
  } else {
    source.widths = widths_of(descriptor, count, widths);
  }

  auto* created = table.account.create<TableIndex>(
      Urgency::kEssential, RelationGetRelid(index), columns_of(index), table, source,
      is_ttree(index) ? Structure::kTree : Structure::kHash, handover_of(index));
  if (created != nullptr && created->entries.usable()) return *created;
  if (created != nullptr) table.account.destroy(created);
  fail_out_of_memory(relation);
}

IndexBuildResult fill_from_rows(Relation relation, Relation index, IndexInfo* info,
                                RowIndex& entries) {
  return (is_ttree(index) ? fill_ttree : fill_mmhash)(relation, index, info, entries);
}

// Calls fill(index), and then finish(index), which has to mark it as built, or drop it.
template <typename Fill, typename Finish>
void build_index(Relation relation, Relation index, Fill fill, Finish finish) {
  Table& table = table_of(relation);
  TableIndex& created = create_index(relation, index, table);
  table.add_index(created);
  const IndexSerial serial = created.serial;
  on_failure(
      [&] {
        with_progress(created.progress,
                      [&] { in_new_context("mmrel index build", [&] { fill(created); }); });
        finish(created);
      },
      [&] { table.drop_index(serial); });
}

void name_index(void* index) {
  errcontext("while loading index \"%s\"", RelationGetRelationName(static_cast<Relation>(index)));
}

void build_again(Relation relation, Relation index, Table& table) {
  ErrorContextCallback context = {error_context_stack, name_index, index};
  error_context_stack = &context;
  // A prepared transaction's predicate locks name pages of the index as it was.
  TransferPredicateLocksToHeapRelation(index);
  // Running transactions may hold equal keys, and their insertions have been checked.
  IndexInfo* info = BuildIndexInfo(index);
  info->ii_Unique = false;
  const auto fill = [&](TableIndex& created) {
    if (table.mirror != nullptr) {
      fill_on_standby(relation, index, info, created);
    } else if (const std::optional<SavedOrder> order = find_saved_order(relation, index, table)) {
      open_partial(relation, index, info, created, *order);
    } else {
      fill_from_rows(relation, index, info, created.entries);
    }
  };
  build_index(relation, index, fill, [&](TableIndex& created) {
    if (!table.mark_built_unless_rivalled(created)) table.drop_index(created.serial);
  });
  error_context_stack = context.previous;
}

// An index has no tuples that the server would lock, and a standby allows this kind of lock.
LOCKTAG tag_of_entries(Relation index) {
  LOCKTAG tag;
  SET_LOCKTAG_TUPLE(tag, MyDatabaseId, RelationGetRelid(index), InvalidBlockNumber, 0);
  return tag;
}

}  // namespace

void lock_entries(Relation index) {
  const LOCKTAG tag = tag_of_entries(index);
  LockAcquire(&tag, ExclusiveLock, false, false);
}

bool try_to_lock_entries(Relation index) {
  const LOCKTAG tag = tag_of_entries(index);
  return LockAcquire(&tag, ExclusiveLock, false, true) != LOCKACQUIRE_NOT_AVAIL;
}

void unlock_entries(Relation index) {
  const LOCKTAG tag = tag_of_entries(index);
  LockRelease(&tag, ExclusiveLock, false);
}

IndexBuildResult* build_native(Relation relation, Relation index, IndexInfo* info) {
  auto* totals = make_in<IndexBuildResult>(CurrentMemoryContext);
  report_index_method(index);
  const auto fill = [&](TableIndex& created) {
    const std::optional<IndexBuildResult> recycled = recycle(relation, index, info, created);
    *totals = recycled ? *recycled : fill_from_rows(relation, index, info, created.entries);
  };
  build_index(relation, index, fill, [&](TableIndex& created) {
    Table& table = table_of(relation);
    free_index_at(Ending::kAbort, table.key, created.oid, created.serial);
    if (const TableIndex* replaced = table.find_built_index(created.oid)) {
      free_index_at(Ending::kCommit, table.key, replaced->oid, replaced->serial);
    }
    table.mark_built(created);
  });
  count_table_scan(relation, totals->heap_tuples);
  forget_entries(index);
  return totals;
}

TableIndex& load_index(Relation relation, Relation index) {
  Table& table = table_of(relation);
  const Oid oid = RelationGetRelid(index);
  if (TableIndex* found = table.find_built_index(oid)) return *found;

  // The lock only saves work: the members of a parallel query do not wait for each other.
  lock_entries(index);
  if (table.find_built_index(oid) == nullptr) {
    keeping_slots(table,
                  [&] { as_owner_of(relation, [&] { build_again(relation, index, table); }); });
  }
  unlock_entries(index);
  return *table.find_built_index(oid);
}

double list_items(Relation relation, Relation index, IndexInfo* info, RowIndex& entries,
                  Vector<BuildItem>& items) {
  if (!reads_fields(entries, info)) {
    TupleDesc descriptor = key_descriptor(relation, index);
    return for_each_indexed_row(
        relation, index, info, [&](RowId row, const Datum* keys, const bool* nulls, bool current) {
          const std::optional<FieldRef> ref =
              make_ref(entries, descriptor, info->ii_NumIndexKeyAttrs, row, keys, nulls);
          if (!ref) fail_out_of_memory(relation);
          items.push_back({0, row.number(), current, false, *ref});
        });
  }

  prepare_for_build(relation, index, info);
  const size_t total = entries.rows().usage().rows();
  items.reserve(total + kMaxSlots);
  const size_t column = index->rd_index->indkey.values[0] - 1;
  double rows = 0;
  entries.rows().for_each_partition([&](Partition& partition) {
    CHECK_FOR_INTERRUPTS();
    report_progress(Activity::kReadingRows, items.size(), total);
    if (items.capacity() < items.size() + kMaxSlots) items.reserve(2 * items.size() + kMaxSlots);
    const PartitionGuard guard(partition);
    for (size_t slot = 0; slot < partition.slot_count(); slot++) {
      const Row row(guard, static_cast<SlotId>(slot));
      if (!row.live()) continue;
      const bool current = !row.header().ended;
      items.push_back(
          {0, row.id().number(), current, false, field_ref(partition, row.id().slot, column)});
      rows += current ? 1 : 0;
    }
  });
  return rows;
}

}  // namespace mmrel
