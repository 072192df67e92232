#include "mmrel/access/order/saved_rows.h"

#include "mmrel/pg/relations.h"
#include "mmrel/storage/row_copy.h"

extern "C" {
#include "access/table.h"
}

namespace mmrel {

bool SavedRows::read_any_key(RowId row, KeyBuffer& key) {
  const size_t count = IndexRelationGetNumberOfKeyAttributes(index_);
  while (const std::optional<FieldRef> ref = locate(row)) {
    CHECK_FOR_INTERRUPTS();
    if (shared_.entries.keeps_keys()) return evaluate(row, key);
    if (key.read(shared_.entries, *ref, count)) return true;
  }
  return false;
}

bool SavedRows::gives_up() {
  if (order.failed()) make_whole(index_, shared_);
  return order.failed();
}

std::optional<FieldRef> SavedRows::locate(RowId row) {
  Partition& partition = table().need(table().rows.partition(row.partition));
  const PartitionGuard guard(partition);
  if (index_of(row.slot) >= partition.slot_count() ||
      partition.state_of(row.slot) != SlotState::kLive) {
    return std::nullopt;
  }
  return shared_.entries.keeps_keys() ? FieldRef() : shared_.entries.make_ref(row, {});
}

bool SavedRows::evaluate(RowId row, KeyBuffer& key) {
  bool found = false;
  Relation relation = table_open(index_->rd_index->indrelid, AccessShareLock);
  in_new_context("mmrel key", [&] {
    as_owner_of(relation, [&] {
      if (keys_ == nullptr) {
        MemoryContext outer = MemoryContextSwitchTo(context_);
        keys_ = make_in<RowKeys>(context_, relation, index_, shared_.entries);
        MemoryContextSwitchTo(outer);
      }
      found = keys_->make(relation, row);
      if (found) key.assign(shared_.entries, keys_->values());
    });
  });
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
