#include "mmrel/access/order/saved_rows.h"

#include "mmrel/storage/row_copy.h"

extern "C" {
#include "access/table.h"
}

namespace mmrel {

bool SavedRows::read_any_key(RowId row, KeyBuffer& key) {
  const size_t count = IndexRelationGetNumberOfKeyAttributes(index_);
  while (const std::optional<KeyRef> ref = locate(row)) {
    CHECK_FOR_INTERRUPTS();
    if (*ref == KeyRef::null()) return evaluate(row, key);
    if (key.read(shared_.entries, *ref, count)) return true;
  }
  return false;
}

bool SavedRows::fall_back_if_damaged() {
  if (order.failed()) finish_loading(index_, shared_);
  return order.failed();
}

// Returns nothing unless the row is live. The reference is null if the key has to be evaluated,
// because it has a column that was added with a default.
std::optional<KeyRef> SavedRows::locate(RowId row) {
  assert(!lock_order::holds_latch());
  Partition& partition = ensure_resident(table(), table().rows.partition(row.partition));
  const PartitionGuard guard(partition);
  if (index_of(row.slot) >= partition.slot_count() ||
      partition.state_of(row.slot) != SlotState::kLive) {
    return std::nullopt;
  }
  if (!shared_.entries.keeps_keys()) return shared_.entries.make_ref(row, {});
  const KeySet* stored = shared_.entries.stored();
  return stored != nullptr && stored->has_keys() ? stored->find(guard, row.slot) : KeyRef::null();
}

bool SavedRows::evaluate(RowId row, KeyBuffer& key) {
  Relation relation = table_open(index_->rd_index->indrelid, AccessShareLock);
  if (keys_ == nullptr) {
    MemoryContext outer = MemoryContextSwitchTo(context_);
    keys_ = make_in<RowKeys>(context_, relation, index_, shared_.entries);
    MemoryContextSwitchTo(outer);
  }
  const bool found = keys_->make(relation, row);
  if (found) key.assign(shared_.entries, keys_->values());
  table_close(relation, AccessShareLock);
  return found;
}

void SavedRows::list_rows_with(uint64_t code) {
  listed_.clear();
  for (size_t place = order.count_below(code); place < order.size(); place++) {
    const OrderEntry entry = order[place];
    if (entry.code != code || order.failed()) break;
    if (covers(RowId::from_number(entry.row))) listed_.push_back(RowId::from_number(entry.row));
  }
}

}  // namespace mmrel
