// A key set: the keys that have been computed for a segment's rows, for an expression index or a
// partial index.
//
// A row is a member of the set if the index's predicate accepted it. A member has a key, unless
// the set has no columns. A key never changes, and stays until its row's slot is freed.
//
// Thread-safe, except for the destructor. A partition's latch guards which of its rows are members.
#pragma once

#include <cassert>

#include "mmrel/memory/local.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

inline constexpr size_t kMaxKeyColumns = 32;

// Ids are random, not counted, since an index's file may name a set that existed only in a
// discarded copy of the table's file.
enum class KeySetId : uint64_t { kNone = 0 };

struct KeyShape {
  KeyShape() = default;
  KeyShape(KeySetId set, std::span<const Width> widths, uint32_t index_oid = 0)
      : id(set), index(index_oid), count_(widths.size()) {
    assert(widths.size() <= kMaxKeyColumns);
    std::ranges::copy(widths, widths_);
  }

  std::span<const Width> widths() const { return {widths_, count_}; }

  KeySetId id = KeySetId::kNone;
  uint32_t index = 0;  // the OID of the index that the set was made for

 private:
  size_t count_ = 0;
  Width widths_[kMaxKeyColumns] = {};
};

// The members that one set has in one partition. References to their keys follow, by slot.
struct KeyList {
  KeyRef* refs() { return reinterpret_cast<KeyRef*>(this + 1); }

  KeySet* set;
  KeyList* next;  // of the same partition
  size_t count;
  size_t capacity;
  SlotSet members;
};

class KeySet {
 public:
  enum class AddResult : uint8_t { kAdded, kKnown, kNoMemory };

  KeySet(Segment& rows, const KeyShape& shape);
  ~KeySet();
  KeySet(const KeySet&) = delete;
  KeySet& operator=(const KeySet&) = delete;

  // False if memory was so full that the set could not be made. Then it can only be destroyed.
  bool usable() const { return !has_keys() || layout_ != nullptr; }
  const KeyShape& shape() const { return shape_; }
  bool has_keys() const { return !shape_.widths().empty(); }
  size_t bytes() const;

  // Makes the row a member. `key` is ignored if the set has no columns. kKnown means that the row
  // was a member already, or that the set has been emptied.
  AddResult add(const PartitionGuard& guard, SlotId slot, std::span<const Value> key,
                Urgency urgency);
  // Nothing unless the row is a member. The reference is null if the set has no keys.
  std::optional<KeyRef> find(const PartitionGuard& guard, SlotId slot) const;
  std::optional<KeyRef> find(RowId row) const {
    return find(PartitionGuard(rows_.partition(row.partition)), row.slot);
  }
  SlotSet members(const PartitionGuard& guard) const;

  // A stale reference gives an arbitrary row.
  RowId row_of(KeyRef ref) const {
    const Partition* partition = keys_->find(ref.place().partition);
    const size_t offset = layout_->field(0).offset;
    return RowId::from_number(
        partition != nullptr ? partition->peek<uint64_t>(ref.place().slot, offset).value_or(0) : 0);
  }
  void prefetch(KeyRef ref) const { keys_->prefetch_slot(ref.place()); }
  // Copies the first `count` columns of a key, as copy_fields does.
  std::optional<size_t> copy(KeyRef ref, size_t count, std::span<std::byte> buffer,
                             Value* values) const;
  // Copies a whole key, which must not be freed meanwhile. The buffer grows as needed.
  std::span<const Value> read(KeyRef ref, Vector<std::byte>& buffer, Value* values) const;

  // The keys, or null if the set has none. The caller must hold the set.
  Segment* keys() { return keys_ ? &*keys_ : nullptr; }

  // Removes the row from all key sets. Called when its slot is freed.
  static void forget(Partition& partition, SlotId slot);

  // Reference counting. A set in its segment's list is emptied once it is retired and no index
  // holds it. It stays in the list, so that replay does not create it again. hold() fails if the
  // set has been emptied.
  bool hold();
  void release_hold();
  void retire();
  bool is_held() const { return users_ > (is_retired_ ? 0U : 1U); }
  bool is_retired() const { return is_retired_; }
  bool is_emptied() const { return users_ == 0; }

  KeySet* next = nullptr;  // in the segment's list
  // The OID of the index that used the set last. It differs from the shape's if a tool has given
  // the index's file to another index.
  std::atomic<uint32_t> index{0};
  // Whether the table's file also records that the set is retired.
  std::atomic<bool> is_dropped{false};

 private:
  KeyList** place_in(Partition& partition) const;
  KeyList* make_room(KeyList* list, Urgency urgency);
  void release_list(KeyList* list);
  void release_key(KeyRef ref);
  void clear();

  Segment& rows_;
  KeyShape shape_;
  // The number of holds, plus one until the set is retired.
  std::atomic<uint32_t> users_{1};
  std::atomic<bool> is_retired_{false};
  std::atomic<size_t> list_bytes_{0};
  // The stored keys. Each row here is the number of a table's row, followed by that row's key.
  std::optional<Segment> keys_;
  const Layout* layout_ = nullptr;
};

}  // namespace mmrel
