#include "mmrel/index/row_index.h"

#include <algorithm>
#include <cassert>
#include <numeric>

#include "mmrel/index/linear_hash_node.h"
#include "mmrel/storage/row_copy.h"

namespace mmrel {

// A slot is not freed while an entry points at it, and never returns to life.
class RowIndex::DeadFilter final : public EntryFilter {
 public:
  enum class Caller : uint8_t { kSweep, kOther };

  DeadFilter(RowIndex& index, Caller caller) : index_(index), caller_(caller) {}

  uint64_t choose(std::span<const KeyRef> refs) override {
    assert(refs.size() <= kNodeCapacity);
    // Two passes, so that the cache misses on the slots overlap.
    const Partition* partitions[kNodeCapacity] = {};
    SlotId slots[kNodeCapacity] = {};
    uint64_t chosen = 0;
    for (size_t number = 0; number < refs.size(); number++) {
      const RowId row = index_.row_of(refs[number]);
      if (const SlotSet* condemned =
              caller_ == Caller::kSweep ? index_.rows_.condemned_in(row.partition) : nullptr) {
        chosen |= uint64_t{condemned->test(index_of(row.slot))} << number;
        continue;
      }
      const Partition& partition = index_.rows_.partition(row.partition);
      if (partition.dead_count() == 0) continue;
      partitions[number] = &partition;
      slots[number] = row.slot;
      __builtin_prefetch(partition.guess_address(row.slot));
    }

    for (size_t number = 0; number < refs.size(); number++) {
      if (partitions[number] != nullptr &&
          partitions[number]->peek_state(slots[number]) != SlotState::kLive) {
        chosen |= uint64_t{1} << number;
      }
    }
    return chosen;
  }

 private:
  RowIndex& index_;
  Caller caller_;
};

class RowIndex::AgeFilter final : public EntryFilter {
 public:
  AgeFilter(RowIndex& index, uint64_t sequence) : index_(index), sequence_(sequence) {}

  uint64_t choose(std::span<const KeyRef> refs) override {
    uint64_t chosen = 0;
    for (size_t number = 0; number < refs.size(); number++) {
      const RowId row = index_.row_of(refs[number]);
      if (!index_.rows_.partition(row.partition).predates(row.slot, sequence_)) continue;
      chosen |= uint64_t{1} << number;
    }
    return chosen;
  }

 private:
  RowIndex& index_;
  uint64_t sequence_;
};

RowIndex::RowIndex(Segment& rows, const KeySource& source, Structure structure,
                   KeyMoveCallback key_move_callback)
    : rows_(rows), by_value_(source.by_value), dictionary_(rows.account()), stored_(source.stored) {
  if (structure == Structure::kTree) {
    tree_.emplace(rows.account(), key_move_callback);
  } else {
    hash_.emplace(rows.account());
  }

  assert(source.columns.size() <= kMaxKeyColumns);
  assert(stored_ == nullptr || !stored_->is_emptied());
  if (stored_ != nullptr) stored_->hold();
  if (!source.columns.empty()) {
    std::ranges::copy(source.columns, columns_);
  } else if (stored_ != nullptr && stored_->has_keys()) {
    keys_ = stored_;
  } else {
    keys_ = &own_keys_.emplace(rows, KeyShape(KeySetId::kNone, source.widths));
  }
}

RowIndex::~RowIndex() {
  if (stored_ != nullptr) stored_->release_hold();
}

bool RowIndex::usable() const {
  return (tree_ ? tree_->usable() : hash_->usable()) && (!own_keys_ || own_keys_->usable());
}

size_t RowIndex::bytes() const {
  return (tree_ ? tree_->bytes() : hash_->bytes()) + dictionary_.bytes() +
         (own_keys_ ? own_keys_->bytes() : 0) + (stored_ != nullptr ? stored_->bytes() : 0);
}

std::optional<KeyRef> RowIndex::make_ref(RowId row, std::span<const Value> key) {
  if (!keeps_keys()) return KeyRef(row);
  const PartitionGuard guard(rows_.partition(row.partition));
  keys_->add(guard, row.slot, key, Urgency::kWithinLimit);
  return keys_->find(guard, row.slot);
}

std::optional<size_t> RowIndex::copy_key(KeyRef ref, size_t count, std::span<std::byte> buffer,
                                         Value* values) const {
  assert(count <= kMaxKeyColumns);
  if (keeps_keys()) return keys_->copy(ref, count, buffer, values);
  const Partition* partition = rows_.find(ref.place().partition);
  if (partition == nullptr) return std::nullopt;
  return copy_fields(*partition, ref.place().slot, {columns_, count}, buffer, values);
}

void RowIndex::prefetch_string(KeyRef ref) const {
  if (keeps_keys() || by_value_.test(0)) return;
  const Partition* partition = rows_.find(ref.place().partition);
  const Layout* layout = partition != nullptr ? partition->layout() : nullptr;
  if (layout == nullptr || columns_[0] >= layout->column_count()) return;
  const Layout::Field field = layout->field(columns_[0]);
  const std::optional<StringRef> string =
      field.is_string() ? partition->peek<StringRef>(ref.place().slot, field.offset) : std::nullopt;
  const std::byte* frame = partition->frame();
  if (string && frame != nullptr) __builtin_prefetch(string->data(frame));
}

void RowIndex::offer_all(EntryFilter& filter) {
  if (tree_) tree_->erase_all(filter);
  if (hash_) hash_->offer_all(filter);
}

size_t RowIndex::list(std::span<OrderEntry> room) {
  size_t count = 0;
  const auto add = [&](uint64_t code, KeyRef ref) {
    if (count < room.size()) room[count] = {code, row_of(ref).number()};
    count++;
  };
  if (tree_) tree_->for_each([&](Entry entry) { add(entry.prefix, entry.ref); });
  if (hash_) hash_->for_each([&](HashCode code, KeyRef ref) { add(order_code(code), ref); });
  return count;
}

void RowIndex::erase_dead() {
  while (!erase_dead_step()) {
  }
}

bool RowIndex::erase_dead_step() {
  DeadFilter filter(*this, DeadFilter::Caller::kSweep);
  return tree_ ? tree_->erase_step(filter) : hash_->erase_step(filter);
}

void RowIndex::erase_predating(uint64_t sequence) {
  AgeFilter filter(*this, sequence);
  offer_all(filter);
}

void RowIndex::erase_dead_near(TNode* node) {
  DeadFilter filter(*this, DeadFilter::Caller::kOther);
  tree().erase_near(node, filter);
}

void RowIndex::erase_dead_near(HashCode code, TNode* node) {
  DeadFilter filter(*this, DeadFilter::Caller::kOther);
  hash().erase_near(code, node, filter);
}

void RowIndex::offer_to(Mover& mover) {
  if (tree_) tree_->offer_to(mover);
  if (hash_) hash_->offer_to(mover);
  if (Segment* keys = own_keys_ ? own_keys_->keys() : nullptr) keys->offer_to(mover);
}

void RowIndex::release_spares() {
  if (hash_) hash_->release_spares();
}

}  // namespace mmrel
