#include "mmrel/access/order/feeder.h"

#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/ttree/method.h"
#include "mmrel/access/ttree/sort.h"
#include "mmrel/replication/catch_up.h"
#include "mmrel/txn/reclaim.h"

namespace mmrel {
namespace {

constexpr size_t kItemsAtOnce = 4096;
constexpr size_t kEntriesAhead = 16;

}  // namespace

RowSet members_of(const TableIndex& shared, Age age) {
  const KeySet* stored = shared.entries.stored();
  const auto choose = [&](const PartitionGuard& guard) {
    SlotSet slots = guard.partition().live_slots(guard);
    if (stored != nullptr) slots &= stored->members(guard);
    if (age == Age::kAny) return slots;
    const SlotSet saved =
        slots.without(guard.partition().slots_since(guard, shared.order.root.sequence));
    return age == Age::kSaved ? saved : slots.without(saved);
  };
  return {shared.table.rows, bulk_memory_in(CurrentMemoryContext), choose};
}

// Aborted versions go first, since the index may have been dropped while they were made.
size_t add_first_members(Relation relation, Relation index, IndexInfo* info, TableIndex& shared,
                         Age age) {
  Table& table = shared.table;
  size_t count = 0;
  prune_all(relation, table);
  keeping_slots(table, [&] {
    LWLockAcquire(&table.sweep_lock, LW_EXCLUSIVE);
    RowSet rows = members_of(shared, age);
    shared.replayed_rows.clear();
    LWLockRelease(&table.sweep_lock);
    count = rows.size();
    Feeder(relation, index, info, shared.entries, rows).add_rest();
  });
  return count;
}

Feeder::Feeder(Relation relation, Relation index, IndexInfo* info, RowIndex& entries, RowSet& rows)
    : relation_(relation),
      index_(index),
      info_(info),
      entries_(entries),
      rows_(rows),
      fields_(rows.partition_count(), memory_in(CurrentMemoryContext)),
      items_(bulk_memory_in(CurrentMemoryContext)) {
  for (size_t id = 0; id < fields_.size() && !entries.keeps_keys(); id++) {
    const RowId first = {static_cast<PartitionId>(id), {}};
    if (!rows.has_any_of(first.partition)) continue;
    fields_[id] = {entries.make_ref(first, {})->address(),
                   entries.rows().partition(first.partition).layout()->slot_size()};
  }
}

inline void Feeder::add_item(RowId row, uint64_t code) {
  if (!rows_.remove(row)) return;
  if (entries_.keeps_keys() || info_->ii_Predicate != NIL) return add_evaluated(row, code);
  const Fields& fields = fields_[index_of(row.partition)];
  const FieldRef ref(fields.first + index_of(row.slot) * fields.stride, row.slot);
  items_.push_back({code, row.number(), true, false, ref});
}

[[gnu::flatten]] void Feeder::add(std::span<const OrderEntry> entries, Trust trust) {
  for (size_t at = 0; at < entries.size(); at++) {
    if (at + kEntriesAhead < entries.size())
      prefetch(RowId::from_number(entries[at + kEntriesAhead].row));
    const auto [code, row] = entries[at];
    if (items_.size() >= kItemsAtOnce && (trust == Trust::kInOrder || code != items_.back().code)) {
      flush(trust);
    }
    add_item(RowId::from_number(row), code);
  }
}

[[gnu::noinline]] void Feeder::flush(Trust trust) {
  if (trust == Trust::kCodesInOrder && entries_.is_tree()) {
    in_new_context("mmrel ties", [&] {
      ItemSorter(relation_, index_, entries_, Uniqueness::kTrusted)
          .sort({items_.data(), items_.size()});
    });
  }
  merge();
}

void Feeder::add_rest(std::span<const uint64_t> in_order) {
  items_.reserve(rows_.size());
  for (const uint64_t row : in_order) add_item(RowId::from_number(row), 0);
  rows_.for_each([&](RowId row) { add_item(row, 0); });
  const std::span items(items_.data(), items_.size());
  if (entries_.is_tree()) {
    ItemSorter sorter(relation_, index_, entries_, uniqueness_of(info_));
    sorter.add_prefixes(items);
    sorter.sort(items);
  } else {
    add_hash_codes(relation_, index_, entries_, items);
  }
  merge();
  if (entries_.is_tree()) entries_.tree().finish_appending();
}

[[gnu::noinline]] void Feeder::add_evaluated(RowId row, uint64_t code) {
  CHECK_FOR_INTERRUPTS();
  const KeySet* stored = entries_.stored();
  std::optional<FieldRef> ref;
  if (stored != nullptr && stored->has_keys()) {
    ref = stored->find(row);
  } else {
    if (!keys_) keys_.emplace(relation_, index_, entries_);
    if (!keys_->make(relation_, row)) return;
    ref = entries_.make_ref(row, keys_->values());
    if (!ref) fail_out_of_memory(relation_);
  }
  if (ref) items_.push_back({code, row.number(), true, false, *ref});
}

void Feeder::merge() {
  report_progress(Activity::kAddingEntries, added_, added_ + items_.size() + rows_.size());
  in_new_context("mmrel merge", [&] {
    (entries_.is_tree() ? merge_into_ttree : merge_into_mmhash)(relation_, index_, entries_,
                                                                {items_.data(), items_.size()});
  });
  added_ += items_.size();
  items_.clear();
}

}  // namespace mmrel
