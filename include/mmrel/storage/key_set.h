// The keys that an index's writers have worked out for the rows of a segment.
//
// A row is a member of the set if the index's predicate accepted it. A member has a key, unless
// the set has no columns. A key never changes, and stays until its row's slot is freed.
//
// Thread-safe, except for the destructor. A partition's latch guards which of its rows are members.
#pragma once

#include "mmrel/memory/local.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

inline constexpr size_t kMaxKeyColumns = 32;

// Random, since an index's file may name a set that only a discarded copy of the table's file had.
enum class KeySetId : uint64_t { kNone = 0 };

struct KeyShape {
  KeyShape() = default;
  KeyShape(KeySetId set, std::span<const Width> widths, uint32_t its_index = 0)
      : id(set), index(its_index), count_(widths.size()) {
    std::ranges::copy(widths, widths_);
  }

  std::span<const Width> widths() const { return {widths_, count_}; }

  KeySetId id = KeySetId::kNone;
  uint32_t index = 0;  // the OID of the index that it was made for

 private:
  size_t count_ = 0;
  Width widths_[kMaxKeyColumns] = {};
};

// The members that one set has in one partition. References to their keys follow, by slot.
struct KeyList {
  FieldRef* refs() { return reinterpret_cast<FieldRef*>(this + 1); }

  KeySet* set;
  KeyList* next;  // of the same partition
  size_t count;
  size_t capacity;
  SlotSet members;
};

class KeySet {
 public:
  enum class Addition : uint8_t { kAdded, kKnown, kNoMemory };

  KeySet(Segment& rows, const KeyShape& shape);
  ~KeySet();
  KeySet(const KeySet&) = delete;
  KeySet& operator=(const KeySet&) = delete;

  // False if memory was so full that the set could not be made. Then it can only be destroyed.
  bool usable() const { return !has_keys() || layout_ != nullptr; }
  const KeyShape& shape() const { return shape_; }
  bool has_keys() const { return !shape_.widths().empty(); }
  size_t bytes() const;

  // The slot is in use. `key` counts only if the set has keys.
  Addition add(const PartitionGuard& guard, SlotId slot, std::span<const Value> key,
               Urgency urgency);
  // Nothing unless the row is a member. The reference is null if the set has no keys.
  std::optional<FieldRef> find(const PartitionGuard& guard, SlotId slot) const;
  std::optional<FieldRef> find(RowId row) const {
    return find(PartitionGuard(rows_.partition(row.partition)), row.slot);
  }
  SlotSet members(const PartitionGuard& guard) const;

  // A stale reference gives an arbitrary row.
  static RowId row_of(FieldRef ref) {
    return RowId::from_number(racy_load(*reinterpret_cast<const uint64_t*>(ref.address())));
  }
  // Copies the first `count` columns of a key, as copy_fields does.
  std::optional<size_t> copy(FieldRef ref, size_t count, std::span<std::byte> buffer,
                             Value* values) const;
  // The same for a whole key that cannot go meanwhile. The buffer grows as needed.
  std::span<const Value> read(FieldRef ref, Vector<std::byte>& buffer, Value* values) const;

  // For the row's partition, when it frees the slot.
  static void forget(Partition& partition, SlotId slot);

  // A set that its segment lists is emptied once it is retired and no index holds it. It stays
  // listed, so that replay does not bring it back. `hold` fails if it has been emptied.
  bool hold();
  void let_go();
  void retire();
  bool is_held() const { return users_ > (is_retired_ ? 0U : 1U); }
  bool is_retired() const { return is_retired_; }
  bool is_emptied() const { return users_ == 0; }

  KeySet* next = nullptr;  // in the segment's list
  // Of the index that has used it last. A tool may have given it to another.
  std::atomic<uint32_t> index{0};
  // Whether the file too says that it is retired.
  std::atomic<bool> is_dropped{false};

 private:
  KeyList** place_in(Partition& partition) const;
  KeyList* make_room(KeyList* list, Urgency urgency);
  void release_list(KeyList* list);
  void release_key(FieldRef ref);
  void clear();

  Segment& rows_;
  KeyShape shape_;
  // The indexes that hold it, and one more until it is retired.
  std::atomic<uint32_t> users_{1};
  std::atomic<bool> is_retired_{false};
  std::atomic<size_t> list_bytes_{0};
  // Each of its rows is a key, after the number of the row that the key is for.
  std::optional<Segment> keys_;
  const Layout* layout_ = nullptr;
};

}  // namespace mmrel
