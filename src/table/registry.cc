// clang-format off
#include <boost/intrusive/set.hpp>
// clang-format on
#include "mmrel/table/registry.h"
#include "mmrel/pg/test_points.h"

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
  // The epoch of the latest change to any table whose file's number has this remainder.
  std::atomic<uint64_t> table_epochs[1024] = {};
  RankedLatch<LockRank::kRegistry> latch;
  boost::intrusive::set<Table, boost::intrusive::key_of_value<KeyOfTable>> tables;
};

Registry* shared_registry = nullptr;

Registry& registry() {
  if (shared_registry == nullptr) require_preload();
  return *shared_registry;
}

std::atomic<uint64_t>& epoch_bucket_of(const FileKey& table) {
  return registry().table_epochs[table.number % std::size(registry().table_epochs)];
}

// Returns the table that is now registered for the file. Another process may have added one first.
Table& publish(Table& table) {
  const std::lock_guard guard(registry().latch);
  return *registry().tables.insert(table).first;
}

// The allocation may exceed the memory limit, because TRUNCATE needs a new table before it can free
// the old one.
Table& add_table(Relation relation) {
  Arena& arena = shared_arena();
  auto* created = arena.create<Table>(Urgency::kEssential, arena, relation);
  if (created == nullptr) fail_out_of_memory(relation);
  Table& table = publish(*created);
  if (&table != created) arena.destroy(created);
  return table;
}

// Forbids pin_table, and waits for the existing pins. The recovery processor unpins within one
// step.
void mark_and_await_unpin(Table& table) {
  {
    const std::lock_guard guard(registry().latch);
    table.is_being_dropped = true;
  }
  for (Backoff backoff; table.pins > 0; backoff.pause()) reach(TestPoint::kProcessorAwaited);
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
  advance_epoch(table->key);
  mark_and_await_unpin(*table);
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

// Whoever sees the new epoch also sees that it is this table's.
uint64_t advance_epoch(const FileKey& table) {
  const std::lock_guard guard(registry().latch);
  epoch_bucket_of(table) = registry().epoch + 1;
  return ++registry().epoch;
}

uint64_t epoch_of(const FileKey& table) { return epoch_bucket_of(table); }

Table* find_table(const FileKey& key) {
  Registry& all = registry();
  const std::lock_guard guard(all.latch);
  const auto found = all.tables.find(key);
  return found != all.tables.end() ? &*found : nullptr;
}

Table& find_or_add_table(Relation relation) {
  Table* found = find_table(FileKey::of(relation));
  return found != nullptr ? *found : add_table(relation);
}

void rekey_table(const FileKey& from, const FileKey& to) {
  assert(from.is_temporary() && to.is_temporary());
  Registry& all = registry();
  advance_epoch(from);
  advance_epoch(to);
  const std::lock_guard guard(all.latch);
  const auto found = all.tables.find(from);
  if (found == all.tables.end()) return;
  Table& table = *found;
  all.tables.erase(found);
  table.key = to;
  all.tables.insert(table);
}

void mark_table_as_dropping(const FileKey& key) {
  if (Table* table = find_table(key)) mark_and_await_unpin(*table);
}

void unmark_table_as_dropping(const FileKey& key) {
  if (Table* table = find_table(key)) table->is_being_dropped = false;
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
  return pin_if(
      key, [](const Table& table) { return table.is_visible_to_all && !table.is_being_dropped; });
}

Table* pin_any_table(const FileKey& key) {
  return pin_if(key, [](const Table& /*table*/) { return true; });
}

void unpin_table(Table& table) {
  assert(table.pins > 0);
  table.pins--;
}

}  // namespace mmrel
