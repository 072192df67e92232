#include "mmrel/access/order/bulk_inserter.h"

#include "mmrel/access/index/catch_up.h"
#include "mmrel/pg/default_settings.h"
#include "mmrel/pg/test_points.h"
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

// Aborted versions are pruned first. They may have been made while the index was dropped, and so
// have other keys.
size_t add_first_members(Relation relation, Relation index, IndexInfo* info, TableIndex& shared,
                         Age age) {
  assert(!shared.built);
  Table& table = shared.table;
  size_t count = 0;
  prune_all(relation, table);
  with_slots_kept(table, [&] {
    std::optional<RowSet> rows;
    table.sweep.lock.hold([&] {
      rows.emplace(members_of(shared, age));
      shared.replayed.rows.clear();
    });
    count = rows->size();
    reach(TestPoint::kMembersListed);
    BulkInserter(relation, index, info, shared.entries, *rows).add_rest();
  });
  return count;
}

BulkInserter::BulkInserter(Relation relation, Relation index, IndexInfo* info, RowIndex& entries,
                           RowSet& rows)
    : relation_(relation),
      index_(index),
      method_(*native_method_of(index)),
      info_(info),
      entries_(entries),
      rows_(rows),
      items_(bulk_memory_in(CurrentMemoryContext)) {}

inline void BulkInserter::add_item(RowId row, uint64_t code) {
  if (!rows_.remove(row)) return;
  if (entries_.keeps_keys() || info_->ii_Predicate != NIL) return add_evaluated(row, code);
  items_.push_back({code, row.number(), true, false, KeyRef(row)});
}

[[gnu::flatten]] void BulkInserter::add(std::span<const OrderEntry> entries,
                                        Sortedness sortedness) {
  for (size_t at = 0; at < entries.size(); at++) {
    if (at + kEntriesAhead < entries.size())
      prefetch(RowId::from_number(entries[at + kEntriesAhead].row));
    const auto [code, row] = entries[at];
    if (items_.size() >= kItemsAtOnce &&
        (sortedness == Sortedness::kInOrder || code != items_.back().code ||
         items_.size() * sizeof(BuildItem) >= bytes_for_keys())) {
      flush(sortedness);
    }
    add_item(RowId::from_number(row), code);
  }
}

[[gnu::noinline]] void BulkInserter::flush(Sortedness sortedness) {
  if (sortedness == Sortedness::kCodesInOrder)
    method_.sort_ties({relation_, index_, entries_}, {items_.data(), items_.size()});
  merge();
}

void BulkInserter::add_rest(std::span<const uint64_t> in_order) {
  without_temp_file_limit([&] { sort_and_merge_rest(in_order); });
}

void BulkInserter::sort_and_merge_rest(std::span<const uint64_t> in_order) {
  assert(items_.empty());
  ItemSpool spool;
  spool.expect(rows_.size());
  const auto move_to_spool = [&] {
    spool.add({items_.data(), items_.size()});
    items_.clear();
  };
  const auto list = [&](RowId row) {
    add_item(row, 0);
    if (items_.size() == kItemsAtOnce) move_to_spool();
  };
  for (const uint64_t row : in_order) list(RowId::from_number(row));
  rows_.for_each(list);
  move_to_spool();
  assert(rows_.size() == 0);
  method_.merge_unsorted({relation_, index_, entries_}, spool, uniqueness_of(info_));
  added_ += spool.size();
  spool.release();
  method_.finish_merging(entries_);
}

[[gnu::noinline]] void BulkInserter::add_evaluated(RowId row, uint64_t code) {
  CHECK_FOR_INTERRUPTS();
  const KeySet* stored = entries_.stored();
  std::optional<KeyRef> ref;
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

void BulkInserter::merge() {
  report_progress(Activity::kAddingEntries, added_, added_ + items_.size() + rows_.size());
  in_new_context("mmrel merge", [&] {
    method_.merge({relation_, index_, entries_}, {items_.data(), items_.size()});
  });
  added_ += items_.size();
  items_.clear();
}

}  // namespace mmrel
