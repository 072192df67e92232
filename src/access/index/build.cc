#include "mmrel/access/index/build.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/computed.h"
#include "mmrel/access/index/entries_lock.h"
#include "mmrel/access/index/key_locks.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/order/feeder.h"
#include "mmrel/access/order/recycle.h"
#include "mmrel/access/order/restore.h"
#include "mmrel/access/order/save.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/ttree/method.h"
#include "mmrel/pg/default_settings.h"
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

TableIndex& create_index(Relation relation, Relation index, Table& table, KeySet* stored) {
  const size_t count = IndexRelationGetNumberOfKeyAttributes(index);
  const std::span numbers(index->rd_index->indkey.values, count);
  uint16_t columns[kMaxKeyColumns];
  Width widths[kMaxKeyColumns];
  TupleDesc descriptor = key_descriptor(relation, index);
  KeySource source;
  source.stored = stored;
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
      Urgency::kEssential, IndexKey::of(index), columns_of(index), table, source,
      is_ttree(index) ? Structure::kTree : Structure::kHash, handover_of(index));
  if (created != nullptr && created->entries.usable()) return *created;
  if (created != nullptr) table.account.destroy(created);
  fail_out_of_memory(relation);
}

// A set with keys has the row by now. False when memory is full.
bool admit(const RowIndex& entries, RowId row) {
  KeySet* set = entries.stored();
  return set == nullptr || set->has_keys() ||
         set->add(PartitionGuard(entries.rows().partition(row.partition)), row.slot, {},
                  Urgency::kWithinLimit) != KeySet::Addition::kNoMemory;
}

IndexBuildResult fill_from_rows(Relation relation, Relation index, IndexInfo* info,
                                RowIndex& entries) {
  return (is_ttree(index) ? fill_ttree : fill_mmhash)(relation, index, info, entries);
}

// Calls fill(index), and then finish(index), which has to mark it as built, or drop it.
template <typename Fill, typename Finish>
void build_index(Relation relation, Relation index, KeySet* stored, Fill fill, Finish finish) {
  Table& table = table_of(relation);
  TableIndex& created = create_index(relation, index, table, stored);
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

// The same, with a new key set if the index is computed.
template <typename Fill, typename Finish>
void build_and_store(Relation relation, Relation index, KeysCount count, Fill fill, Finish finish) {
  if (!is_computed(index) || RelationUsesLocalBuffers(relation)) {
    return build_index(relation, index, nullptr, fill, finish);
  }
  KeySet* set = nullptr;
  const auto fill_and_store = [&](TableIndex& created) {
    fill(created);
    store_key_set(relation, index, *set, count);
  };
  with_new_key_set(relation, index, set,
                   [&] { build_index(relation, index, set, fill_and_store, finish); });
}

// Frees the entries that the index had with an earlier file, or before REINDEX.
void replace_predecessor(const TableIndex& created) {
  Table& table = created.table;
  std::optional<IndexSerial> old;
  table.for_each_index([&](const TableIndex& other) {
    if (!old && other.built && other.key.oid == created.key.oid && &other != &created) {
      old = other.serial;
    }
  });
  if (old) free_index_at(Ending::kCommit, table.key, created.key.oid, old);
}

void name_index(void* index) {
  errcontext("while loading index \"%s\"", RelationGetRelationName(static_cast<Relation>(index)));
}

void build_again(Relation relation, Relation index, Table& table) {
  // A prepared transaction's predicate locks name pages of the index as it was.
  TransferPredicateLocksToHeapRelation(index);
  KeySet* stored = find_key_set(index, table);
  const bool evaluates = stored == nullptr && is_computed(index);

  const auto fill = [&](TableIndex& created) {
    // Running transactions may hold equal keys, and their insertions have been checked.
    IndexInfo* info = evaluates ? BuildIndexInfo(index) : BuildDummyIndexInfo(index);
    info->ii_Unique = false;
    if (const auto order = evaluates ? std::nullopt : find_saved_order(relation, index, table)) {
      open_partial(relation, index, info, created, *order);
    } else if (stored != nullptr || table.mirror != nullptr) {
      table.recover_all();
      add_first_members(relation, index, info, created, Age::kAny);
    } else {
      fill_from_rows(relation, index, info, created.entries);
    }
  };
  const auto finish = [&](TableIndex& created) {
    if (has_new_file(index))
      free_index_at(Ending::kAbort, table.key, created.key.oid, created.serial);
    if (!table.mark_built_unless_rivalled(created)) return table.drop_index(created.serial);
    replace_predecessor(created);
  };

  if (!evaluates) return build_index(relation, index, stored, fill, finish);
  with_default_settings([&] {
    if (table.mirror != nullptr || IsInParallelMode()) {
      return build_index(relation, index, nullptr, fill, finish);
    }
    build_and_store(relation, index,
                    has_new_file(index) ? KeysCount::kIfCommitted : KeysCount::kAlways, fill,
                    finish);
  });
}

void load_unless_rivalled(Relation relation, Relation index, Table& table) {
  if (table.find_built_index(IndexKey::of(index)) != nullptr) return;
  ErrorContextCallback context = {error_context_stack, name_index, index};
  error_context_stack = &context;
  as_owner_of(relation, [&] { build_again(relation, index, table); });
  error_context_stack = context.previous;
}

}  // namespace

IndexBuildResult* build_native(Relation relation, Relation index, IndexInfo* info) {
  auto* totals = make_in<IndexBuildResult>(CurrentMemoryContext);
  report_index_method(index);
  Table& table = table_of(relation);
  // A standby must know what a crash has undone before it reads the keys.
  table.start_writing(relation);
  if (table.lasting && has_new_file(index)) {
    log_notice(News::kIndexGone, table.file.locator, RelationGetRelid(index));
  }

  const auto fill = [&](TableIndex& created) {
    const std::optional<IndexBuildResult> recycled = recycle(relation, index, info, created);
    *totals = recycled ? *recycled : fill_from_rows(relation, index, info, created.entries);
  };
  build_and_store(relation, index, KeysCount::kIfCommitted, fill, [&](TableIndex& created) {
    free_index_at(Ending::kAbort, table.key, created.key.oid, created.serial);
    replace_predecessor(created);
    retire_former_key_sets(table, created.key.oid, created.entries.stored());
    table.mark_built(created);
  });
  count_table_scan(relation, totals->heap_tuples);
  forget_entries(index);
  return totals;
}

TableIndex& load_index(Relation relation, Relation index) {
  Table& table = table_of(relation);
  if (TableIndex* found = table.find_built_index(IndexKey::of(index))) return *found;
  or_by_worker(index, table, [&] {
    with_entries_locked(index, table, [&] { load_unless_rivalled(relation, index, table); });
  });
  return *table.find_built_index(IndexKey::of(index));
}

double list_items(Relation relation, Relation index, IndexInfo* info, RowIndex& entries,
                  Vector<BuildItem>& items) {
  if (!reads_fields(entries, info)) {
    TupleDesc descriptor = key_descriptor(relation, index);
    return for_each_indexed_row(
        relation, index, info, [&](RowId row, const Datum* keys, const bool* nulls, bool current) {
          const std::optional<FieldRef> ref =
              make_ref(entries, descriptor, info->ii_NumIndexKeyAttrs, row, keys, nulls);
          if (!ref || !admit(entries, row)) fail_out_of_memory(relation);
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
