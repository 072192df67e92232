#include "mmrel/access/order/feeder.h"

#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/ttree/method.h"
#include "mmrel/access/ttree/sort.h"

namespace mmrel {

Feeder::Feeder(Relation relation, Relation index, IndexInfo* info, RowIndex& entries, RowSet& rows)
    : relation_(relation),
      index_(index),
      info_(info),
      entries_(entries),
      rows_(rows),
      items_(bulk_memory_in(CurrentMemoryContext)) {}

void Feeder::flush(Trust trust) {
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
  for (const uint64_t row : in_order) add_item(RowId::from_number(row), 0, Belonging::kKnown);
  rows_.for_each([&](RowId row) { add_item(row, 0, Belonging::kUnknown); });
  const std::span items(items_.data(), items_.size());
  if (entries_.is_tree()) {
    ItemSorter sorter(relation_, index_, entries_, uniqueness_of(info_));
    sorter.add_prefixes(items);
    sorter.sort(items);
  } else {
    add_hash_codes(relation_, index_, entries_, items);
  }
  merge();
}

void Feeder::add_evaluated(RowId row, uint64_t code) {
  CHECK_FOR_INTERRUPTS();
  if (!keys_) keys_.emplace(relation_, index_, entries_);
  if (!keys_->make(relation_, row)) return;
  const std::optional<FieldRef> ref = entries_.make_ref(row, keys_->values());
  if (!ref) fail_out_of_memory(relation_);
  items_.push_back({code, row.number(), true, false, *ref});
}

void Feeder::merge() {
  in_new_context("mmrel merge", [&] {
    (entries_.is_tree() ? merge_into_ttree : merge_into_mmhash)(relation_, index_, entries_,
                                                                {items_.data(), items_.size()});
  });
  added_ += items_.size();
  items_.clear();
}

}  // namespace mmrel
