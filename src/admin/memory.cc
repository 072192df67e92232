// The functions behind the views that say where the memory is.
#include "mmrel/admin/results.h"
#include "mmrel/admin/watched_table.h"
#include "mmrel/table/eviction.h"
#include "mmrel/table/quota_setting.h"
#include "mmrel/table/quotas.h"
#include "mmrel/table/registry.h"

namespace mmrel {
namespace {

// Other backends keep working while the figures are read, so a part can exceed its total.
size_t saturating_subtract(size_t total, size_t part) { return total - std::min(total, part); }

struct TableMemory {
  TableMemory() = default;
  // Some bookkeeping may be in the swap file too, so no part is allowed more than is left of the
  // account's memory.
  explicit TableMemory(Table& table) : rows(table.rows.usage()) {
    size_t left = table.account.bytes();
    const auto take = [&](size_t bytes) {
      bytes = std::min(bytes, left);
      left -= bytes;
      return bytes;
    };
    const size_t all_rows = rows.partition_bytes + rows.outside_bytes;
    row_bytes = take(saturating_subtract(all_rows, evicted_bytes_of(table.rows)));
    const double share =
        all_rows > 0 ? static_cast<double>(row_bytes) / static_cast<double>(all_rows) : 0;
    string_bytes =
        static_cast<size_t>(share * static_cast<double>(rows.heap_bytes + rows.outside_bytes));
    free_bytes = static_cast<size_t>(share * static_cast<double>(rows.free_bytes));
    table.indexes.for_each_pinned([&](TableIndex& index) {
      indexes += take(saturating_subtract(index.entries.bytes(), evicted_bytes_of(index.entries)));
    });
    links = take(table.links.bytes());
    control = Arena::block_size(sizeof(Table)) + left;
  }

  Segment::Usage rows;
  size_t row_bytes = 0;
  // Parts of that. For a table that is partly evicted, they are in the proportion of all its rows.
  size_t string_bytes = 0;
  size_t free_bytes = 0;
  size_t links = 0;
  size_t indexes = 0;
  size_t control = 0;
};

TableMemory memory_of(Table* table) {
  return table != nullptr ? TableMemory(*table) : TableMemory();
}

TableMemory memory_of(const FileKey& key) {
  Table* table = pin_any_table(key);
  const TableMemory memory = memory_of(table);
  if (table != nullptr) unpin_table(*table);
  return memory;
}

}  // namespace

MMREL_FUNCTION(mmrel_memory_usage) {
  const Arena& arena = shared_arena();
  return result_row(fcinfo,
                    std::array{count_datum(arena.limit()), count_datum(arena.bytes_in_use()),
                               count_datum(arena.bytes_resident())});
}

MMREL_FUNCTION(mmrel_huge_page_bytes) { return count_datum(shared_arena().bytes_in_huge_pages()); }

MMREL_FUNCTION(mmrel_memory_parts) {
  const Arena& arena = shared_arena();
  size_t rows = 0;
  size_t strings = 0;
  size_t undo = 0;
  size_t indexes = 0;
  size_t links = 0;
  size_t control = 0;
  size_t free = arena.bytes_idle_in_slabs();
  for (std::optional<FileKey> key; (key = next_table(key));) {
    CHECK_FOR_INTERRUPTS();
    const TableMemory table = memory_of(*key);
    rows += saturating_subtract(table.row_bytes, table.string_bytes + table.free_bytes);
    strings += table.string_bytes;
    undo += table.rows.note_bytes;
    indexes += table.indexes;
    links += table.links;
    control += table.control;
    free += table.free_bytes;
  }
  undo = std::min(undo, arena.bytes_in(Pool::kNotes));
  const size_t working = saturating_subtract(
      arena.bytes_in_use(), rows + strings + undo + indexes + links + control + free);
  return result_row(fcinfo,
                    std::array{count_datum(rows), count_datum(strings), count_datum(undo),
                               count_datum(indexes), count_datum(links), count_datum(control),
                               count_datum(working), count_datum(free)});
}

MMREL_FUNCTION(mmrel_table_usage) {
  const WatchedTable watched(PG_GETARG_OID(0));
  if (!watched.exists()) PG_RETURN_NULL();
  Table* table = watched.shared();
  const bool loaded = table != nullptr && table->is_loaded() && evicted_bytes_of(*table) == 0;
  const TableMemory memory = memory_of(table);
  return result_row(fcinfo,
                    std::array{BoolGetDatum(loaded), count_datum(memory.rows.live_rows),
                               count_datum(memory.rows.dead_rows),
                               count_datum(table != nullptr ? table->rows.resident_count() : 0),
                               count_datum(memory.row_bytes), count_datum(memory.rows.note_bytes),
                               count_datum(memory.indexes)});
}

MMREL_FUNCTION(mmrel_table_parts) {
  const WatchedTable watched(PG_GETARG_OID(0));
  if (!watched.exists()) PG_RETURN_NULL();
  const TableMemory memory = memory_of(watched.shared());
  return result_row(fcinfo,
                    std::array{count_datum(memory.string_bytes), count_datum(memory.free_bytes),
                               count_datum(memory.links), count_datum(memory.control)});
}

MMREL_FUNCTION(mmrel_link_bytes) {
  const WatchedTable watched(PG_GETARG_OID(0));
  if (!watched.exists()) PG_RETURN_NULL();
  Table* table = watched.shared();
  const Links* links = table != nullptr ? table->links.find(PG_GETARG_OID(1)) : nullptr;
  return count_datum(links != nullptr ? links->bytes() : 0);
}

// Role 0 stands for the current database. Null if there is no quota.
MMREL_FUNCTION(mmrel_quota_usage) {
  require_preload();
  const QuotaScope quota_scope =
      OidIsValid(PG_GETARG_OID(0)) ? QuotaScope::kRole : QuotaScope::kDatabase;
  const Oid id = quota_scope == QuotaScope::kRole ? PG_GETARG_OID(0) : MyDatabaseId;
  const size_t quota = read_quota(quota_scope, id);
  if (quota == Quota::kNone) PG_RETURN_NULL();
  return result_row(fcinfo,
                    std::array{count_datum(quota), count_datum(bytes_charged_to(quota_scope, id))});
}

}  // namespace mmrel
