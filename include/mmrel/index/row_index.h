// A T Tree over the rows of a segment.
//
// If the key consists of fields, an entry points straight at the first of them. Any other key is
// kept in the index's own partitions, after the id of its row, and the entry points there.
// Thread-safe, except for the destructor.
#pragma once

#include "mmrel/index/ttree.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

inline constexpr size_t kMaxKeyColumns = 32;

// Either the columns of the table that make the key, or the widths of a key that is to be kept.
struct KeySource {
  std::span<const uint16_t> columns;
  std::span<const Width> widths;
};

class RowIndex {
 public:
  RowIndex(Segment& rows, const KeySource& source, Handover handover = {});

  // False if memory was so full that the index could not be made. Then it can only be destroyed.
  bool usable() const { return tree_.usable() && (!keeps_keys_ || key_layout_ != nullptr); }
  bool keeps_keys() const { return keeps_keys_; }
  TTree& tree() { return tree_; }
  const Segment& rows() const { return rows_; }
  size_t bytes() const;

  // What the entry of a row is to point at; `key` counts only if keys are kept. Nothing when memory
  // is full. A reference that does not end up in the tree must be released.
  std::optional<FieldRef> make_ref(RowId row, std::span<const Value> key);
  void release_ref(FieldRef ref);

  // A stale reference gives an arbitrary row.
  RowId row_of(FieldRef ref) const {
    if (!keeps_keys_) return rows_.row_of(ref);
    return RowId::from_number(racy_load(*reinterpret_cast<const uint64_t*>(ref.address())));
  }

  // Copies the first `count` columns of a key, as copy_fields does.
  std::optional<size_t> copy_key(FieldRef ref, size_t count, std::span<std::byte> buffer,
                                 Value* values) const;

  // Erases the entries of rows that are no longer live: everywhere, or around one node.
  void erase_dead();
  void erase_dead_near(TNode* node);

 private:
  class DeadFilter;

  Segment& rows_;
  bool keeps_keys_;
  uint16_t columns_[kMaxKeyColumns + 1] = {};
  const Layout* key_layout_ = nullptr;
  TTree tree_;
  Segment keys_;
};

}  // namespace mmrel
