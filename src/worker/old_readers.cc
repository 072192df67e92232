#include "mmrel/worker/old_readers.h"

#include "mmrel/pg/transactions.h"
#include "mmrel/table/registry.h"

extern "C" {
#include "storage/procarray.h"
}

namespace mmrel {
namespace {

Transactions list_snapshot_holders() {
  int count = 0;
  VirtualTransactionId* listed = GetCurrentVirtualXIDs(InvalidTransactionId, true, true, 0, &count);
  return {listed, static_cast<size_t>(count)};
}

// The table's relation, or InvalidOid if it has no old blocks.
Oid relation_if_replaced(const FileKey& key) {
  Oid relation = InvalidOid;
  with_pinned_table(key, [&](const Table& table) {
    if (table.rows.has_replaced_values()) relation = table.relation_oid;
  });
  return relation;
}

}  // namespace

bool OldReaders::free_unread_values() {
  for (std::optional<FileKey> key; (key = next_table(key));) {
    if (!readers_.contains(*key) && relation_if_replaced(*key) != InvalidOid) list_readers_of(*key);
  }
  for (auto at = readers_.begin(); at != readers_.end();)
    at = free_unread_values_of(at->first) ? std::next(at) : readers_.erase(at);
  return !readers_.empty();
}

void OldReaders::list_readers_of(const FileKey& key) {
  const Transactions holders = list_lock_holders(key.database, relation_if_replaced(key));
  readers_.try_emplace(key, memory_).first->second.assign(holders.begin(), holders.end());
}

bool OldReaders::free_unread_values_of(const FileKey& key) {
  for (Readers& readers = readers_.find(key)->second;; list_readers_of(key)) {
    const Transactions current = list_snapshot_holders();
    const auto is_gone = [&](const VirtualTransactionId& old) { return !is_among(old, current); };
    readers.erase(std::remove_if(readers.begin(), readers.end(), is_gone), readers.end());
    if (!readers.empty()) return true;

    bool has_more = false;
    with_pinned_table(key, [&](Table& table) { has_more = table.rows.age_replaced_values(); });
    if (!has_more) return false;
  }
}

}  // namespace mmrel
