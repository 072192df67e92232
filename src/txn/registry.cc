// clang-format off
#include <boost/intrusive/set.hpp>
// clang-format on
#include "mmrel/txn/registry.h"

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
  boost::intrusive::set<Table, boost::intrusive::key_of_value<KeyOfTable>> tables;
};

Registry* shared_registry = nullptr;

Registry& registry() {
  if (shared_registry == nullptr) shared_arena();
  return *shared_registry;
}

// Returns the table that holds the file's place, which may be a rival's.
Table& publish(Table& table) {
  const std::lock_guard guard(registry().latch);
  return *registry().tables.insert(table).first;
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
  shared_arena().destroy(table);
  return true;
}

}  // namespace

void create_registry(Arena& arena) {
  shared_registry = arena.create<Registry>(Urgency::kEssential);
  if (shared_registry == nullptr) {
    ereport(FATAL, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of shared memory for mmrel"));
  }
}

uint64_t current_epoch() { return registry().epoch.load(std::memory_order_acquire); }

void advance_epoch() { registry().epoch++; }

Table* find_table(const FileKey& key) {
  Registry& all = registry();
  const std::lock_guard guard(all.latch);
  const auto found = all.tables.find(key);
  return found != all.tables.end() ? &*found : nullptr;
}

Table& load_table(Relation relation) {
  const FileKey key = FileKey::of(relation);
  if (Table* table = find_table(key)) return *table;
  if (RecoveryInProgress()) {
    ereport(
        ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
        errmsg("cannot read mmrel table \"%s\" during recovery", RelationGetRelationName(relation)),
        errdetail("A standby keeps the table's file up to date, but not its rows in memory."),
        errhint("Read the table on the primary, or promote this server."));
  }

  lock_for_loading(relation);
  Table* table = find_table(key);
  if (table == nullptr) {
    Arena& arena = shared_arena();
    // Essential, because TRUNCATE needs a new table before it can let go of the old one.
    auto* loaded = arena.create<Table>(Urgency::kEssential, arena, key);
    if (loaded == nullptr) fail_out_of_memory(relation);
    if (!RelationUsesLocalBuffers(relation)) {
      on_failure([&] { load_log(relation, loaded->rows, loaded->log); },
                 [&] { arena.destroy(loaded); });
    }
    table = &publish(*loaded);
    if (table != loaded) arena.destroy(loaded);
  }
  unlock_for_loading(relation);
  return *table;
}

void free_table(const FileKey& key) { free_first(key, key); }

void free_tables_of(Oid database, std::optional<Oid> tablespace) {
  while (free_first({database, tablespace.value_or(0), 0, INT_MIN},
                    {database, tablespace.value_or(OID_MAX), OID_MAX, INT_MAX})) {
  }
}

// The server itself never locks a relation as an object.
void lock_for_loading(Relation relation) {
  LockDatabaseObject(RelationRelationId, RelationGetRelid(relation), 0, ExclusiveLock);
}

void unlock_for_loading(Relation relation) {
  UnlockDatabaseObject(RelationRelationId, RelationGetRelid(relation), 0, ExclusiveLock);
}

}  // namespace mmrel
