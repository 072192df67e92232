#include "mmrel/txn/stored_keys.h"

#include "mmrel/log/key_records.h"
#include "mmrel/recovery/append.h"
#include "mmrel/recovery/open.h"
#include "mmrel/table/processor_latch.h"
#include "mmrel/txn/reclaim.h"

extern "C" {
#include "common/pg_prng.h"
}

namespace mmrel {

namespace {

// Every key record contains the id, so the id is kept small enough to be encoded in five bytes.
KeySetId new_id(const Table& table) {
  constexpr uint64 kHighest = (uint64{1} << 35) - 1;
  for (;;) {
    const KeySetId id{pg_prng_uint64_range(&pg_global_prng_state, 1, kHighest)};
    if (table.rows.find_key_set(id) == nullptr) return id;
  }
}

std::span<const Value> key_of(Writer& writer, const KeySet& set, RowId row, Value* room) {
  return set.read(*set.find(row), writer.key_buffer, room);
}

bool awaits_drop(const KeySet& set) { return set.is_retired() && !set.is_dropped; }

}  // namespace

KeySet& declare_key_set(Relation relation, Oid index, Table& table, std::span<const Width> widths) {
  assert(!table.key.is_temporary());
  KeySet* set = nullptr;
  // Retry if VACUUM retires the new set as unused before this backend has a hold on it.
  do {
    set = table.rows.declare_key_set({new_id(table), widths, index});
    if (set == nullptr) fail_out_of_memory(relation);
  } while (!set->hold());
  const auto log = [&] {
    LogBuffer record(memory_in(CurrentMemoryContext));
    record.add_key_set(set->shape());
    append_log(TableFile::of(relation), table, record, InvalidTransactionId);
  };
  on_failure(log, [&] {
    set->retire();
    set->release_hold();
  });
  return *set;
}

// The keys of a speculative insertion are logged after the row, when that is confirmed.
void add_key(Relation relation, Writer& writer, KeySet& set, RowId row,
             std::span<const Value> key) {
  Table& table = writer.table();
  for (MemoryRetry retry;; retry.reclaim_or_fail(relation, table)) {
    const PartitionGuard guard(table.rows.partition(row.partition));
    const KeySet::AddResult addition = set.add(guard, row.slot, key, Urgency::kWithinLimit);
    if (addition == KeySet::AddResult::kNoMemory) continue;
    if (addition == KeySet::AddResult::kKnown ||
        Row(guard, row.slot).find_note(NoteKind::kSpeculation) != nullptr) {
      return;
    }
    break;
  }
  assert(writer.records() != nullptr);
  writer.records()->add_key(writer.author(GetCurrentTransactionId()), row, set.shape().id, key);
  writer.flush_if_due();
}

void log_key(Writer& writer, const Author& author, const KeySet& set, RowId row) {
  if (!set.find(row)) return;
  assert(writer.records() != nullptr);
  Value room[kMaxKeyColumns];
  writer.records()->add_key(author, row, set.shape().id, key_of(writer, set, row, room));
}

bool log_all_keys(Writer& writer, const Author& author, const KeySet& set) {
  constexpr size_t kLongestUncut = kBodyRoom - sizeof(BatchHead) - kMaxRecordHeadSize;
  const KeySetId id = set.shape().id;
  bool fits = true;
  writer.table().rows.for_each_partition([&](Partition& partition) {
    CHECK_FOR_INTERRUPTS();
    const SlotSet members = set.members(PartitionGuard(partition));
    for (size_t slot = 0; fits && (slot = members.next(slot)) < kMaxSlots; slot++) {
      const RowId row = {partition.id(), static_cast<SlotId>(slot)};
      Value room[kMaxKeyColumns];
      const std::span<const Value> key = key_of(writer, set, row, room);
      fits = author.kind != BatchKind::kFrozen || encoded_size(id, key) <= kLongestUncut;
      if (fits) writer.records()->add_key(author, row, id, key);
      writer.flush_if_due();
    }
  });
  writer.flush();
  return fits;
}

void retire_key_set(Table& table, KeySetId id) {
  // If the rows are not open, this keeps the set from being loaded.
  if (KeySet* set = table.rows.declare_key_set({id, {}})) set->retire();
  wake_processor();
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
    // The sort gate keeps SET TABLESPACE from copying the file meanwhile.
    table.sort_gate.hold([&] {
      open_file(file, table);
      append_log(file, table, record, InvalidTransactionId);
    });
    set->is_dropped = true;
  }
}

}  // namespace mmrel
