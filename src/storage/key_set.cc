#include "mmrel/storage/key_set.h"

#include <cassert>

#include "mmrel/storage/placement.h"
#include "mmrel/storage/row_copy.h"

namespace mmrel {

namespace {

constexpr auto kKeyFields = [] {
  std::array<uint16_t, kMaxKeyColumns + 1> fields = {};
  for (size_t field = 0; field < fields.size(); field++) {
    fields[field] = static_cast<uint16_t>(field);
  }
  return fields;
}();

constexpr size_t size_of_list(size_t capacity) {
  return sizeof(KeyList) + capacity * sizeof(KeyRef);
}

}  // namespace

KeySet::KeySet(Segment& rows, const KeyShape& shape)
    : index(shape.index), rows_(rows), shape_(shape) {
  if (!has_keys()) return;
  Width widths[kMaxKeyColumns + 1] = {static_cast<Width>(sizeof(uint64_t))};
  std::ranges::copy(shape.widths(), widths + 1);
  layout_ = keys_.emplace(rows.account(), LockRank::kKeyPartition)
                .intern_layout({widths, shape.widths().size() + 1});
}

KeySet::~KeySet() { clear(); }

size_t KeySet::bytes() const {
  const Segment::Usage keys = keys_ ? keys_->usage() : Segment::Usage();
  return list_bytes_ + keys.partition_bytes + keys.outside_bytes;
}

// clear() latches each partition after the set is marked as emptied, so testing that mark under the
// latch ensures that no member is added after clear() has passed.
KeySet::AddResult KeySet::add(const PartitionGuard& guard, SlotId slot, std::span<const Value> key,
                              Urgency urgency) {
  assert(usable());
  assert(&guard.partition().segment() == &rows_);
  KeyList*& list = *place_in(guard.partition());
  if (is_emptied() || (list != nullptr && list->members.test(index_of(slot)))) {
    return AddResult::kKnown;
  }
  assert(index_of(slot) < guard.partition().slot_count());
  assert(guard.partition().state_of(slot) != SlotState::kFree);
  assert(!has_keys() || key.size() == shape_.widths().size());
  KeyList* with_room = make_room(list, urgency);
  if (with_room == nullptr) return AddResult::kNoMemory;
  list = with_room;

  if (has_keys()) {
    const uint64_t row = RowId{guard.partition().id(), slot}.number();
    Value fields[kMaxKeyColumns + 1] = {{reinterpret_cast<const std::byte*>(&row), sizeof row}};
    std::ranges::copy(key, fields + 1);
    const auto insert_ref = [&](Row& kept) {
      assert(list->count < list->capacity);
      KeyRef* place = list->refs() + list->members.count_below(index_of(slot));
      std::copy_backward(place, list->refs() + list->count, list->refs() + list->count + 1);
      *place = KeyRef(kept.id());
    };
    if (!place_frozen_row(*keys_, *layout_, {fields, key.size() + 1}, urgency, insert_ref)) {
      if (list->count == 0) release_list(std::exchange(list, list->next));
      return AddResult::kNoMemory;
    }
  }
  list->members.set(index_of(slot));
  list->count++;
  return AddResult::kAdded;
}

std::optional<KeyRef> KeySet::find(const PartitionGuard& guard, SlotId slot) const {
  KeyList* list = *place_in(guard.partition());
  if (list == nullptr || !list->members.test(index_of(slot))) return std::nullopt;
  return has_keys() ? list->refs()[list->members.count_below(index_of(slot))] : KeyRef::null();
}

SlotSet KeySet::members(const PartitionGuard& guard) const {
  const KeyList* list = *place_in(guard.partition());
  return list != nullptr ? list->members : SlotSet();
}

std::optional<size_t> KeySet::copy(KeyRef ref, size_t count, std::span<std::byte> buffer,
                                   Value* values) const {
  assert(keys_.has_value() && count <= shape_.widths().size());
  const Partition* partition = keys_->find(ref.place().partition);
  if (partition == nullptr) return std::nullopt;
  Value fields[kMaxKeyColumns + 1];
  const auto size =
      copy_fields(*partition, ref.place().slot, {kKeyFields.data(), count + 1}, buffer, fields);
  std::copy_n(fields + 1, count, values);
  return size;
}

std::span<const Value> KeySet::read(KeyRef ref, Vector<std::byte>& buffer, Value* values) const {
  const size_t count = shape_.widths().size();
  while (count > 0) {
    const std::optional<size_t> size = copy(ref, count, {buffer.data(), buffer.size()}, values);
    if (size && *size <= buffer.size()) break;
    if (size) buffer.resize(*size, boost::container::default_init);
  }
  return {values, count};
}

void KeySet::forget(Partition& partition, SlotId slot) {
  assert(partition.latch().is_held());
  for (KeyList** place = &partition.key_lists_; KeyList* list = *place;) {
    KeySet& set = *list->set;
    if (list->members.test(index_of(slot))) {
      if (set.has_keys()) {
        KeyRef* ref = list->refs() + list->members.count_below(index_of(slot));
        set.release_key(*ref);
        std::copy(ref + 1, list->refs() + list->count, ref);
      }
      list->members.reset(index_of(slot));
      list->count--;
    }
    if (list->count > 0) {
      place = &list->next;
    } else {
      set.release_list(std::exchange(*place, list->next));
    }
  }
}

bool KeySet::hold() {
  uint32_t users = users_;
  while (users > 0 && !users_.compare_exchange_weak(users, users + 1)) {
  }
  return users > 0;
}

void KeySet::release_hold() {
  assert(users_ > 0);
  if (--users_ == 0) clear();
}

void KeySet::retire() {
  if (!is_retired_.exchange(true)) release_hold();
}

// The link that points at this set's list in the partition, or the null link that ends the lists.
KeyList** KeySet::place_in(Partition& partition) const {
  assert(partition.latch().is_held());
  KeyList** place = &partition.key_lists_;
  while (*place != nullptr && (*place)->set != this) place = &(*place)->next;
  return place;
}

// Returns the list, or one that replaces it, with room for another member. Null if memory is full.
KeyList* KeySet::make_room(KeyList* list, Urgency urgency) {
  if (list != nullptr && (!has_keys() || list->count < list->capacity)) return list;
  const size_t count = list != nullptr ? list->count : 0;
  const size_t size = Arena::block_size(size_of_list(has_keys() ? count + count / 8 + 1 : 0));
  void* block = rows_.account().allocate(size, urgency);
  if (block == nullptr) return nullptr;
  list_bytes_ += size;

  auto* grown = new (block) KeyList(list != nullptr ? *list : KeyList{this, nullptr, 0, 0, {}});
  grown->capacity = (size - sizeof(KeyList)) / sizeof(KeyRef);
  if (list != nullptr) {
    std::copy_n(list->refs(), count, grown->refs());
    release_list(list);
  }
  return grown;
}

void KeySet::release_list(KeyList* list) {
  assert(list->set == this);
  list_bytes_ -= size_of_list(list->capacity);
  rows_.account().release(list);
}

void KeySet::release_key(KeyRef ref) {
  const PartitionGuard guard(keys_->partition(ref.place().partition));
  Row(guard, ref.place().slot).release();
  keys_->note_room(guard);
}

void KeySet::clear() {
  rows_.for_each_partition([&](Partition& partition) {
    const PartitionGuard guard(partition);
    KeyList*& list = *place_in(partition);
    if (list != nullptr) release_list(std::exchange(list, list->next));
  });
  keys_.reset();
}

}  // namespace mmrel
