#include "mmrel/access/index/build.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/computed.h"
#include "mmrel/access/index/entries_lock.h"
#include "mmrel/access/index/key_locks.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/order/bulk_inserter.h"
#include "mmrel/access/order/recycle.h"
#include "mmrel/access/order/restore.h"
#include "mmrel/access/order/save.h"
#include "mmrel/access/table/method.h"
#include "mmrel/pg/default_settings.h"
#include "mmrel/shims/internals/statistics.h"
#include "mmrel/storage/row_copy.h"
#include "mmrel/table/open.h"
#include "mmrel/table/residency.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "storage/lmgr.h"
#include "storage/predicate.h"
}

namespace mmrel {
namespace {

// Whether every row has a field for the column. Rows that predate a column with a default do not.
bool is_field(Relation relation, AttrNumber number) {
  return number > 0 && !TupleDescAttr(RelationGetDescr(relation), number - 1)->atthasmissing;
}

TableIndex& create_index(Relation relation, Relation index, Table& table, KeySet* stored) {
  assert(native_method_of(index) != nullptr);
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
      native_method_of(index)->structure, key_move_callback_of(index));
  if (created != nullptr && created->entries.usable()) return *created;
  if (created != nullptr) table.account.destroy(created);
  fail_out_of_memory(relation);
}

// Adds the row to the index's key set, if that holds only members. A set with keys got the row from
// make_ref. Returns false when memory is full.
bool add_to_key_set(const RowIndex& entries, RowId row) {
  KeySet* set = entries.stored();
  return set == nullptr || set->has_keys() ||
         set->add(PartitionGuard(entries.rows().partition(row.partition)), row.slot, {},
                  Urgency::kWithinLimit) != KeySet::AddResult::kNoMemory;
}

IndexBuildResult fill_from_rows(Relation relation, Relation index, IndexInfo* info,
                                RowIndex& entries) {
  return native_method_of(index)->fill({relation, index, entries}, info);
}

// Creates and lists an index, and calls fill(index) and then finish(index). `finish` has to mark
// the index as built, or drop it.
template <typename Fill, typename Finish>
void build_index(Relation relation, Relation index, KeySet* stored, Fill fill, Finish finish) {
  Table& table = table_of(relation);
  TableIndex& created = create_index(relation, index, table, stored);
  table.indexes.add(created);
  const IndexSerial serial = created.serial;
  on_failure(
      [&] {
        with_progress(created.progress,
                      [&] { in_new_context("mmrel index build", [&] { fill(created); }); });
        finish(created);
      },
      [&] { table.indexes.drop(serial); });
}

// Like build_index, but also makes and stores a new key set if the index is computed.
template <typename Fill, typename Finish>
void build_and_store(Relation relation, Relation index, KeySetValidity validity, Fill fill,
                     Finish finish) {
  if (!is_computed(index) || RelationUsesLocalBuffers(relation)) {
    return build_index(relation, index, nullptr, fill, finish);
  }
  KeySet* set = nullptr;
  const auto fill_and_store = [&](TableIndex& created) {
    fill(created);
    store_key_set(relation, index, *set, validity);
  };
  with_new_key_set(relation, index, set,
                   [&] { build_index(relation, index, set, fill_and_store, finish); });
}

// At commit, frees the entries that the index had with an earlier file, or before REINDEX.
void replace_predecessor(const TableIndex& created) {
  Table& table = created.table;
  std::optional<IndexSerial> old;
  table.indexes.for_each([&](const TableIndex& other) {
    if (!old && other.built && other.key.oid == created.key.oid && &other != &created) {
      old = other.serial;
    }
  });
  if (old) free_index_at(XactEnd::kCommit, table.key, created.key.oid, old);
}

void add_loading_context(void* index) {
  errcontext("while loading index \"%s\"", RelationGetRelationName(static_cast<Relation>(index)));
}

void build_on_first_use(Relation relation, Relation index, Table& table) {
  // A prepared transaction's predicate locks name virtual pages that the rebuilt index will not
  // have.
  TransferPredicateLocksToHeapRelation(index);
  KeySet* stored = find_key_set(index, table);
  const bool evaluates = is_computed_without_key_set(index, stored);

  const auto fill = [&](TableIndex& created) {
    // Uniqueness is not checked: running transactions may hold equal keys, and each insertion was
    // checked when it was made.
    IndexInfo* info = evaluates ? BuildIndexInfo(index) : BuildDummyIndexInfo(index);
    info->ii_Unique = false;
    const auto order = evaluates ? std::nullopt : find_saved_order(relation, index, table);
    if (order && open_partly_loaded(relation, index, info, created, *order)) return;
    if (stored != nullptr || table.mirror != nullptr) {
      load_all_partitions(table);
      add_first_members(relation, index, info, created, Age::kAny);
    } else {
      fill_from_rows(relation, index, info, created.entries);
    }
  };
  const auto finish = [&](TableIndex& created) {
    if (has_new_file(index))
      free_index_at(XactEnd::kAbort, table.key, created.key.oid, created.serial);
    if (!table.indexes.mark_built_if_first(created)) return table.indexes.drop(created.serial);
    replace_predecessor(created);
  };

  if (!evaluates) return build_index(relation, index, stored, fill, finish);
  with_default_settings([&] {
    if (table.mirror != nullptr || IsInParallelMode()) {
      return build_index(relation, index, nullptr, fill, finish);
    }
    build_and_store(relation, index,
                    has_new_file(index) ? KeySetValidity::kIfCommitted : KeySetValidity::kAlways,
                    fill, finish);
  });
}

void load_unless_built(Relation relation, Relation index, Table& table) {
  if (table.indexes.find_built(IndexKey::of(index)) != nullptr) return;
  ErrorContextCallback context = {error_context_stack, add_loading_context, index};
  error_context_stack = &context;
  without_temp_file_limit(
      [&] { as_owner_of(relation, [&] { build_on_first_use(relation, index, table); }); });
  error_context_stack = context.previous;
}

}  // namespace

IndexBuildResult* build_native(Relation relation, Relation index, IndexInfo* info) {
  assert(CheckRelationLockedByMe(relation, ShareUpdateExclusiveLock, true));
  auto* totals = make_in<IndexBuildResult>(CurrentMemoryContext);
  report_index_method(index);
  Table& table = table_of(relation);
  // A standby must know what a crash has undone before it reads the keys.
  start_writing(relation, table);
  if (table.is_visible_to_all && has_new_file(index)) {
    log_notice(NoticeKind::kIndexGone, table.file.locator, RelationGetRelid(index));
  }

  const auto fill = [&](TableIndex& created) {
    const std::optional<IndexBuildResult> recycled = recycle(relation, index, info, created);
    *totals = recycled ? *recycled : fill_from_rows(relation, index, info, created.entries);
  };
  build_and_store(relation, index, KeySetValidity::kIfCommitted, fill, [&](TableIndex& created) {
    free_index_at(XactEnd::kAbort, table.key, created.key.oid, created.serial);
    replace_predecessor(created);
    retire_former_key_sets(table, created.key.oid, created.entries.stored());
    table.indexes.mark_built(created);
  });
  count_table_scan(relation, totals->heap_tuples);
  forget_entries(index);
  return totals;
}

TableIndex& load_index(Relation relation, Relation index) {
  Table& table = table_of(relation);
  if (TableIndex* found = table.indexes.find_built(IndexKey::of(index))) return *found;
  run_or_leave_to_worker(index, table, [&] {
    with_entries_locked(index, table, [&] { load_unless_built(relation, index, table); });
  });
  TableIndex* loaded = table.indexes.find_built(IndexKey::of(index));
  assert(loaded != nullptr);
  return *loaded;
}

double list_items(Relation relation, Relation index, IndexInfo* info, RowIndex& entries,
                  ItemSpool& items) {
  if (!reads_fields(entries, info)) {
    TupleDesc descriptor = key_descriptor(relation, index);
    if (info->ii_Predicate == NIL) items.expect(entries.rows().usage().rows());
    return for_each_indexed_row(
        relation, index, info, [&](RowId row, const Datum* keys, const bool* nulls, bool current) {
          const std::optional<KeyRef> ref =
              make_ref(entries, descriptor, info->ii_NumIndexKeyAttrs, row, keys, nulls);
          if (!ref || !add_to_key_set(entries, row)) fail_out_of_memory(relation);
          const BuildItem item = {0, row.number(), current, false, *ref};
          items.add({&item, 1});
        });
  }

  prepare_for_build(relation, index, info);
  const size_t total = entries.rows().usage().rows();
  items.expect(total);
  double rows = 0;
  entries.rows().for_each_partition([&](Partition& partition) {
    CHECK_FOR_INTERRUPTS();
    report_progress(Activity::kReadingRows, items.size(), total);
    BuildItem listed[kMaxSlots];
    size_t count = 0;
    {
      const PartitionGuard guard(partition);
      for (size_t slot = 0; slot < partition.slot_count(); slot++) {
        const Row row(guard, static_cast<SlotId>(slot));
        if (!row.live()) continue;
        const bool current = !row.header().ended;
        listed[count++] = {0, row.id().number(), current, false, KeyRef(row.id())};
        rows += current ? 1 : 0;
      }
    }
    items.add({listed, count});
  });
  return rows;
}

}  // namespace mmrel
