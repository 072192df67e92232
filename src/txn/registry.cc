// clang-format off
#include <boost/intrusive/set.hpp>
// clang-format on
#include "mmrel/txn/registry.h"

#include "mmrel/pg/horizon.h"
#include "mmrel/recovery/open.h"
#include "mmrel/txn/quotas.h"

extern "C" {
#include "access/parallel.h"
#include "storage/latch.h"
#include "storage/predicate.h"
}

namespace mmrel {
namespace {

struct KeyOfTable {
  using type = FileKey;
  const FileKey& operator()(const Table& table) const { return table.key; }
};

struct Registry {
  std::atomic<uint64_t> epoch{1};
  // Every statement reads the epoch, so the latch stays off its cache line.
  std::byte padding[64] = {};
  Latch latch;
  std::atomic<::Latch*> processor{nullptr};
  boost::intrusive::set<Table, boost::intrusive::key_of_value<KeyOfTable>> tables;
};

Registry* shared_registry = nullptr;

Registry& registry() {
  if (shared_registry == nullptr) require_preload();
  return *shared_registry;
}

// Returns the table that holds the file's place, which may be a rival's.
Table& publish(Table& table) {
  const std::lock_guard guard(registry().latch);
  return *registry().tables.insert(table).first;
}

// Essential, because TRUNCATE needs a new table before it can let go of the old one.
Table& add_table(Relation relation) {
  Arena& arena = shared_arena();
  auto* created = arena.create<Table>(Urgency::kEssential, arena, relation);
  if (created == nullptr) fail_out_of_memory(relation);
  Table& table = publish(*created);
  if (&table != created) arena.destroy(created);
  return table;
}

// For heap, the buffer manager makes these checks.
void refuse_foreign_temporary(Relation relation) {
  if (RELATION_IS_OTHER_TEMP(relation)) {
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("cannot access temporary tables of other sessions"));
  }
  if (RelationUsesLocalBuffers(relation) && IsParallelWorker()) {
    ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
            errmsg("cannot access temporary tables during a parallel operation"));
  }
}

// The processor gives up within one step.
void doom(Table& table) {
  {
    const std::lock_guard guard(registry().latch);
    table.doomed = true;
  }
  for (Backoff backoff; table.pins > 0;) backoff.pause();
}

// Frees the first table in a range of keys. False if there is none.
bool free_first(const FileKey& lowest, const FileKey& highest) {
  Registry& all = registry();
  Table* table = nullptr;
  {
    const std::lock_guard guard(all.latch);
    const auto found = all.tables.lower_bound(lowest);
    if (found == all.tables.end() || found->key > highest) return false;
    table = &*found;
    all.tables.erase(found);
  }
  advance_epoch();
  doom(*table);
  shared_arena().destroy(table);
  return true;
}

Table* pin_if(const FileKey& key, bool (*wanted)(const Table&)) {
  Registry& all = registry();
  const std::lock_guard guard(all.latch);
  const auto found = all.tables.find(key);
  if (found == all.tables.end() || !wanted(*found)) return nullptr;
  found->pins++;
  return &*found;
}

}  // namespace

void create_registry(Arena& arena) { shared_registry = &create_at_start<Registry>(arena); }

uint64_t current_epoch() { return registry().epoch.load(std::memory_order_acquire); }

uint64_t advance_epoch() { return ++registry().epoch; }

Table* find_table(const FileKey& key) {
  Registry& all = registry();
  const std::lock_guard guard(all.latch);
  const auto found = all.tables.find(key);
  return found != all.tables.end() ? &*found : nullptr;
}

Table& register_table(Relation relation) {
  refuse_foreign_temporary(relation);
  Table* found = find_table(FileKey::of(relation));
  Table& table = found != nullptr ? *found : add_table(relation);
  table.file.table_name = relation->rd_rel->relname;
  table.relation_oid = RelationGetRelid(relation);
  if (!charge(table.account, relation->rd_rel->relowner)) fail_out_of_memory(relation);
  return table;
}

Table& open_table(Relation relation) {
  Table& table = register_table(relation);
  if (table.openness != Openness::kRows) {
    // If this is cancelled, the processor takes over.
    table.demand.is_wanted = true;
    on_failure([&] { open_rows(TableFile::of(relation), table, horizon_of(relation)); },
               [] { wake_processor(); });
    if (table.demand.partitions > 0) wake_processor();
  }
  if (table.may_have_stale_read_locks) {
    TransferPredicateLocksToHeapRelation(relation);
    table.may_have_stale_read_locks = false;
  }
  return table;
}

void rekey_table(const FileKey& from, const FileKey& to) {
  Registry& all = registry();
  advance_epoch();
  const std::lock_guard guard(all.latch);
  const auto found = all.tables.find(from);
  if (found == all.tables.end()) return;
  Table& table = *found;
  all.tables.erase(found);
  table.key = to;
  all.tables.insert(table);
}

void doom_table(const FileKey& key) {
  if (Table* table = find_table(key)) doom(*table);
}

void spare_table(const FileKey& key) {
  if (Table* table = find_table(key)) table->doomed = false;
}

void free_table(const FileKey& key) { free_first(key, key); }

void free_tables_of(Oid database) {
  while (free_first({database, 0, 0, INT_MIN}, {database, OID_MAX, OID_MAX, INT_MAX})) {
  }
}

std::optional<FileKey> next_table(const std::optional<FileKey>& key) {
  Registry& all = registry();
  const std::lock_guard guard(all.latch);
  const auto next = key ? all.tables.upper_bound(*key) : all.tables.begin();
  return next != all.tables.end() ? std::optional(next->key) : std::nullopt;
}

Table* pin_table(const FileKey& key) {
  return pin_if(key, [](const Table& table) { return table.lasting && !table.doomed; });
}

Table* pin_any_table(const FileKey& key) {
  return pin_if(key, [](const Table& /*table*/) { return true; });
}

void unpin_table(Table& table) { table.pins--; }

void set_processor_latch(::Latch* latch) { registry().processor = latch; }

void wake_processor() {
  if (::Latch* latch = registry().processor) SetLatch(latch);
}

}  // namespace mmrel
