#include "mmrel/index/row_index.h"

#include <algorithm>
#include <numeric>

#include "mmrel/index/linear_hash_node.h"
#include "mmrel/storage/placement.h"
#include "mmrel/storage/row_copy.h"

namespace mmrel {

// A slot is not freed while an entry points at it, and never returns to life, so its state can be
// read without the partition's latch.
class RowIndex::DeadFilter final : public EntryFilter {
 public:
  explicit DeadFilter(RowIndex& index) : index_(index) {}

  uint64_t choose(std::span<const FieldRef> refs) override {
    // Two passes, so that the cache misses on the slots overlap.
    const SlotHeader* headers[kNodeCapacity] = {};
    for (size_t number = 0; number < refs.size(); number++) {
      const RowId row = index_.row_of(refs[number]);
      const Partition& partition = index_.rows_.partition(row.partition);
      headers[number] = partition.dead_count() == 0
                            ? nullptr
                            : reinterpret_cast<const SlotHeader*>(partition.slot_address(row.slot));
      __builtin_prefetch(headers[number]);
    }

    uint64_t chosen = 0;
    for (size_t number = 0; number < refs.size(); number++) {
      if (headers[number] == nullptr || headers[number]->state == SlotState::kLive) continue;
      chosen |= uint64_t{1} << number;
      index_.release_ref(refs[number]);
    }
    return chosen;
  }

 private:
  RowIndex& index_;
};

class RowIndex::AgeFilter final : public EntryFilter {
 public:
  AgeFilter(RowIndex& index, uint64_t sequence) : index_(index), sequence_(sequence) {}

  uint64_t choose(std::span<const FieldRef> refs) override {
    uint64_t chosen = 0;
    for (size_t number = 0; number < refs.size(); number++) {
      const RowId row = index_.row_of(refs[number]);
      if (!index_.rows_.partition(row.partition).predates(row.slot, sequence_)) continue;
      chosen |= uint64_t{1} << number;
      index_.release_ref(refs[number]);
    }
    return chosen;
  }

 private:
  RowIndex& index_;
  uint64_t sequence_;
};

RowIndex::RowIndex(Segment& rows, const KeySource& source, Structure structure, Handover handover)
    : rows_(rows),
      keeps_keys_(source.columns.empty()),
      by_value_(source.by_value),
      keys_(rows.account()) {
  if (structure == Structure::kTree) {
    tree_.emplace(rows.account(), handover);
  } else {
    hash_.emplace(rows.account());
  }
  if (!keeps_keys_) {
    std::copy(source.columns.begin(), source.columns.end(), columns_);
    return;
  }
  std::iota(std::begin(columns_), std::end(columns_), 0);
  Width widths[kMaxKeyColumns + 1] = {static_cast<Width>(sizeof(uint64_t))};
  std::copy(source.widths.begin(), source.widths.end(), widths + 1);
  key_layout_ = keys_.intern_layout({widths, source.widths.size() + 1});
}

bool RowIndex::usable() const {
  return (tree_ ? tree_->usable() : hash_->usable()) && (!keeps_keys_ || key_layout_ != nullptr);
}

size_t RowIndex::bytes() const {
  const Segment::Usage keys = keys_.usage();
  return (tree_ ? tree_->bytes() : hash_->bytes()) + keys.partition_bytes + keys.outside_bytes;
}

std::optional<FieldRef> RowIndex::make_ref(RowId row, std::span<const Value> key) {
  if (!keeps_keys_) return field_ref(rows_.partition(row.partition), row.slot, columns_[0]);

  const uint64_t number = row.number();
  Value fields[kMaxKeyColumns + 1] = {{reinterpret_cast<const std::byte*>(&number), sizeof number}};
  std::copy(key.begin(), key.end(), fields + 1);
  const std::span<const Value> values(fields, key.size() + 1);

  std::optional<FieldRef> ref;
  place_frozen_row(keys_, *key_layout_, values,
                   [&](Row& kept) { ref = field_ref(kept.partition(), kept.id().slot, 0); });
  return ref;
}

void RowIndex::release_ref(FieldRef ref) {
  if (!keeps_keys_) return;
  const PartitionGuard guard(keys_.partition(keys_.row_of(ref).partition));
  Row(guard, ref.slot()).release();
  keys_.note_room(guard);
}

std::optional<size_t> RowIndex::copy_key(FieldRef ref, size_t count, std::span<std::byte> buffer,
                                         Value* values) const {
  const Segment& segment = keeps_keys_ ? keys_ : rows_;
  const Partition* partition = segment.find(segment.row_of(ref).partition);
  if (partition == nullptr) return std::nullopt;
  if (!keeps_keys_) return copy_fields(*partition, ref, {columns_, count}, buffer, values);

  Value fields[kMaxKeyColumns + 1];
  const auto size = copy_fields(*partition, ref, {columns_, count + 1}, buffer, fields);
  std::copy_n(fields + 1, count, values);
  return size;
}

void RowIndex::offer_all(EntryFilter& filter) {
  if (tree_) tree_->erase_all(filter);
  if (hash_) hash_->offer_all(filter);
}

size_t RowIndex::list(std::span<OrderEntry> room) {
  size_t count = 0;
  const auto add = [&](uint64_t code, FieldRef ref) {
    if (count < room.size()) room[count] = {code, row_of(ref).number()};
    count++;
  };
  if (tree_) tree_->for_each([&](Entry entry) { add(entry.prefix, entry.ref); });
  if (hash_) hash_->for_each([&](HashCode code, FieldRef ref) { add(order_code(code), ref); });
  return count;
}

void RowIndex::erase_dead() {
  DeadFilter filter(*this);
  if (tree_) tree_->erase_all(filter);
  if (hash_) hash_->erase_all(filter);
}

void RowIndex::erase_predating(uint64_t sequence) {
  AgeFilter filter(*this, sequence);
  offer_all(filter);
}

void RowIndex::erase_dead_near(TNode* node) {
  DeadFilter filter(*this);
  tree().erase_near(node, filter);
}

void RowIndex::erase_dead_near(HashCode code, TNode* node) {
  DeadFilter filter(*this);
  hash().erase_near(code, node, filter);
}

void RowIndex::release_spares() {
  if (hash_) hash_->release_spares();
}

}  // namespace mmrel
