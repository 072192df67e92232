#include "mmrel/access/attach.h"

#include "mmrel/access/index/build.h"
#include "mmrel/access/index/catch_up.h"
#include "mmrel/access/order/restore.h"
#include "mmrel/access/values.h"
#include "mmrel/table/open.h"
#include "mmrel/table/registry.h"
#include "mmrel/txn/disk_indexes.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "access/genam.h"
#include "access/sysattr.h"
#include "access/table.h"
#include "access/xlog.h"
#include "catalog/index.h"
#include "optimizer/optimizer.h"
}

namespace mmrel {
namespace {

// How much of a TableCache is filled in. The order of the values matters: each stage includes the
// earlier stages, and advance_cache compares them.
enum class Stage : uint8_t { kTable, kRules, kIndexes };

// The server frees rd_amcache at any invalidation, so a reference to a cache must not be kept
// across a call that takes a lock.
struct TableCache {
  uint64_t epoch;
  Oid file_number;
  Table* table;
  Stage stage = Stage::kTable;
  uint64_t writer_generation = 0;
  Writer* writer = nullptr;
  WriteRules rules{};
};

struct IndexCache {
  uint64_t epoch;
  TableIndex* shared;
};

template <typename Cache>
Cache& set_cache(Relation relation, const Cache& cache) {
  if (relation->rd_amcache == nullptr) {
    relation->rd_amcache = MemoryContextAlloc(CacheMemoryContext, sizeof(Cache));
  }
  return *new (relation->rd_amcache) Cache(cache);
}

TableCache& cache_of(Relation relation) {
  const uint64_t epoch = current_epoch();
  const Oid file_number = number_of(locator_of(relation));
  auto* cache = static_cast<TableCache*>(relation->rd_amcache);
  if (cache != nullptr && cache->epoch == epoch && cache->file_number == file_number) return *cache;
  return set_cache(relation, TableCache{epoch, file_number, &open_table(relation)});
}

// The set holds attribute numbers, offset as the planner does. Number 0 is the whole row.
void add_columns(ColumnSet& columns, const Bitmapset* attributes) {
  for (int member = -1; (member = bms_next_member(attributes, member)) >= 0;) {
    const int number = member + FirstLowInvalidHeapAttributeNumber;
    if (number > 0) columns.set(number - 1);
    for (size_t column = 0; number == 0 && column < kMaxColumns; column++) columns.set(column);
  }
}

WriteRules read_rules(Relation relation, Table& table) {
  TupleDesc descriptor = RelationGetDescr(relation);
  Width widths[kMaxColumns];
  WriteRules rules = {};
  rules.layout = table.rows.intern_layout(widths_of(descriptor, descriptor->natts, widths));
  if (rules.layout == nullptr) fail_out_of_memory(relation);

  // Both sources are needed. Only the catalog has the indexes that are not loaded, and only the
  // table's list has the indexes whose drop may still be rolled back.
  for_each_index_of(relation, [&](Relation index) {
    const bool allows_update_in_place =
        kUpdatesSummariesAlone && kind_of(index) == IndexKind::kSummary;
    (allows_update_in_place ? rules.summarized : rules.indexed) |= columns_of(index);
  });
  table.indexes.for_each([&](const TableIndex& index) { rules.indexed |= index.columns; });
  add_columns(rules.keys, RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_KEY));
  return rules;
}

void load_indexes(Relation relation) {
  for_each_index_of(relation, [](Relation index) {
    if (kind_of(index) == IndexKind::kNative && index->rd_index->indisready &&
        !ReindexIsProcessingIndex(RelationGetRelid(index))) {
      catch_up(index, attach_index(index));
    }
  });
}

// The caller's lock prevents every change to the rules except a concurrent index build. The loop
// repeats if such a build has added an index.
TableCache& advance_cache(Relation relation, Stage stage) {
  TableCache& cache = cache_of(relation);
  if (cache.stage >= stage) return cache;

  assert(lock_order::may_take_heavyweight_lock());
  TableCache advanced = {cache.epoch, cache.file_number, cache.table, stage};
  List* indexes = NIL;
  do {
    indexes = RelationGetIndexList(relation);
    advanced.rules = read_rules(relation, *advanced.table);
    if (stage == Stage::kIndexes) load_indexes(relation);
  } while (!equal(indexes, RelationGetIndexList(relation)));
  return set_cache(relation, advanced);
}

Writer& writer_at(Relation relation, Stage stage) {
  assert(stage != Stage::kTable);
  TableCache& cache = advance_cache(relation, stage);
  if (cache.writer_generation != writer_generation()) {
    cache.writer = &writer_for(relation, *cache.table);
    cache.writer->rules = cache.rules;
    cache.writer_generation = writer_generation();
  }
  return *cache.writer;
}

}  // namespace

Table& table_of(Relation relation) { return *cache_of(relation).table; }

Writer& locker_of(Relation relation) { return writer_for(relation, table_of(relation)); }

Writer& deleter_of(Relation relation) { return writer_at(relation, Stage::kRules); }

Writer& writer_of(Relation relation) { return writer_at(relation, Stage::kIndexes); }

TableIndex& attach_index(Relation index) {
  assert(native_method_of(index) != nullptr);
  assert(lock_order::may_take_heavyweight_lock());
  const uint64_t epoch = current_epoch();
  const auto* cache = static_cast<const IndexCache*>(index->rd_amcache);
  if (cache != nullptr && cache->epoch == epoch) return *cache->shared;

  Relation relation = table_open(index->rd_index->indrelid, AccessShareLock);
  TableIndex& shared = load_index(relation, index);
  table_close(relation, AccessShareLock);
  set_cache(index, IndexCache{epoch, &shared});
  return shared;
}

RowIndex& entries_of(Relation index) {
  TableIndex& shared = attach_index(index);
  finish_loading(index, shared);
  catch_up(index, shared);
  assert(shared.built && !shared.is_partly_loaded);
  return shared.entries;
}

void forget_entries(Relation index) {
  if (index->rd_amcache != nullptr) pfree(std::exchange(index->rd_amcache, nullptr));
}

Bitmapset* attributes_in_expressions(Relation index) {
  Bitmapset* attributes = nullptr;
  pull_varattnos(reinterpret_cast<Node*>(RelationGetIndexExpressions(index)), 1, &attributes);
  pull_varattnos(reinterpret_cast<Node*>(RelationGetIndexPredicate(index)), 1, &attributes);
  return attributes;
}

ColumnSet columns_of(Relation index) {
  ColumnSet columns;
  add_columns(columns, attributes_in_expressions(index));
  // A native index does not store its INCLUDE columns, so it does not depend on them.
  const int count = kind_of(index) == IndexKind::kNative
                        ? IndexRelationGetNumberOfKeyAttributes(index)
                        : IndexRelationGetNumberOfAttributes(index);
  for (int key = 0; key < count; key++) {
    const AttrNumber number = index->rd_index->indkey.values[key];
    if (number > 0) columns.set(number - 1);
  }
  return columns;
}

}  // namespace mmrel
