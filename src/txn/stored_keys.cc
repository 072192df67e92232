#include "mmrel/txn/stored_keys.h"

#include "mmrel/txn/reclaim.h"

namespace mmrel {

namespace {

bool awaits_drop(const KeySet& set) { return set.is_retired() && !set.is_dropped; }

}  // namespace

// Each declaration lengthens the log, so its end is an id that no other set has had.
KeySet& declare_key_set(Relation relation, Writer& writer, std::span<const Width> widths) {
  Table& table = writer.table();
  KeySet* set = nullptr;
  table.sort_gate.hold([&] {
    const KeyShape shape(KeySetId{end_of_log(table) + 1}, widths);
    LogBuffer record(memory_in(CurrentMemoryContext));
    record.add_key_set(shape);
    append_log(TableFile::of(relation), table, record, InvalidTransactionId);
    set = table.rows.declare_key_set(shape);
    if (set == nullptr) fail_out_of_memory(relation);
    set->hold();
  });
  return *set;
}

// The keys of a speculative insertion are logged after the row, when that is confirmed.
void add_key(Relation relation, Writer& writer, KeySet& set, RowId row,
             std::span<const Value> key) {
  Table& table = writer.table();
  for (Shortage shortage;; shortage.relieve(relation, table)) {
    const PartitionGuard guard(table.rows.partition(row.partition));
    const KeySet::Addition addition = set.add(guard, row.slot, key, Urgency::kWithinLimit);
    if (addition == KeySet::Addition::kNoMemory) continue;
    if (addition == KeySet::Addition::kKnown ||
        Row(guard, row.slot).find_note(NoteKind::kSpeculation) != nullptr) {
      return;
    }
    break;
  }
  writer.records()->add_key(writer.author(GetCurrentTransactionId()), row, set.shape().id, key);
  writer.flush_if_due();
}

void log_key(Writer& writer, const Author& author, const KeySet& set, RowId row) {
  const std::optional<FieldRef> ref = set.find(row);
  if (!ref) return;
  Value key[kMaxKeyColumns];
  writer.records()->add_key(author, row, set.shape().id, set.read(*ref, writer.key_buffer, key));
}

void log_all_keys(Writer& writer, const Author& author, const KeySet& set) {
  writer.table().rows.for_each_partition([&](Partition& partition) {
    CHECK_FOR_INTERRUPTS();
    const SlotSet members = set.members(PartitionGuard(partition));
    for (size_t slot = 0; (slot = members.next(slot)) < kMaxSlots; slot++) {
      log_key(writer, author, set, {partition.id(), static_cast<SlotId>(slot)});
      writer.flush_if_due();
    }
  });
  writer.flush();
}

bool has_retired_key_sets(const Table& table) {
  const KeySet* set = table.rows.first_key_set();
  while (set != nullptr && !awaits_drop(*set)) set = set->next;
  return set != nullptr;
}

void drop_retired_key_sets(const TableFile& file, Table& table) {
  for (KeySet* set = table.rows.first_key_set(); set != nullptr; set = set->next) {
    if (!awaits_drop(*set)) continue;
    LogBuffer record(memory_in(CurrentMemoryContext));
    record.add_key_set_drop(set->shape().id);
    // The gate keeps out a copy of the file.
    table.sort_gate.hold([&] { append_log(file, table, record, InvalidTransactionId); });
    set->is_dropped = true;
  }
}

}  // namespace mmrel
