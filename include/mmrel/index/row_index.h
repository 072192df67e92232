// A T Tree or a hash table over the rows of a segment.
//
// If the key consists of fields, an entry points straight at their row. Any other key is kept in a
// key set, and the entry points there.
// Thread-safe, except for the destructor.
#pragma once

#include <cassert>

#include "mmrel/index/key_dictionary.h"
#include "mmrel/index/linear_hash.h"
#include "mmrel/index/ttree.h"
#include "mmrel/storage/key_set.h"

namespace mmrel {

enum class Structure : uint8_t { kTree, kHash };

// Either the columns of the table that make the key, or the widths of a key that is to be kept.
struct KeySource {
  std::span<const uint16_t> columns;
  std::span<const Width> widths;
  // The key's columns that the host passes by value.
  Bitmap<kMaxKeyColumns> by_value{};
  // The key set in the table's file, if there is one. It says which rows have an entry, and may
  // have their keys. The caller must hold it, and the index takes a hold of its own.
  KeySet* stored = nullptr;
};

// An entry without its pointer.
struct OrderEntry {
  uint64_t code;  // a prefix, or the order_code of a hash code
  uint64_t row;

  bool operator==(const OrderEntry&) const = default;
};

constexpr uint32_t reverse_bits(uint32_t bits) {
  bits = (bits & 0x55555555) << 1 | (bits >> 1 & 0x55555555);
  bits = (bits & 0x33333333) << 2 | (bits >> 2 & 0x33333333);
  return __builtin_bswap32((bits & 0x0f0f0f0f) << 4 | (bits >> 4 & 0x0f0f0f0f));
}

// A hash code with its bits reversed. In that order the codes of a bucket are adjacent, however
// many buckets there are.
constexpr uint64_t order_code(HashCode code) { return reverse_bits(static_cast<uint32_t>(code)); }
constexpr HashCode hash_code(uint64_t order_code) {
  return HashCode{reverse_bits(static_cast<uint32_t>(order_code))};
}

class RowIndex {
 public:
  RowIndex(Segment& rows, const KeySource& source, Structure structure = Structure::kTree,
           KeyMoveCallback key_move_callback = {});
  ~RowIndex();
  RowIndex(const RowIndex&) = delete;
  RowIndex& operator=(const RowIndex&) = delete;

  // False if memory was so full that the index could not be made. Then it can only be destroyed.
  bool usable() const;
  bool keeps_keys() const { return keys_ != nullptr; }
  KeySet* stored() const { return stored_; }
  const Bitmap<kMaxKeyColumns>& by_value() const { return by_value_; }
  Segment& rows() const { return rows_; }
  bool is_tree() const { return tree_.has_value(); }
  // The tree's nodes, or the hash table's buckets.
  size_t node_count() const { return tree_ ? tree_->node_count() : hash_->bucket_count(); }
  size_t bytes() const;

  TTree& tree() {
    assert(is_tree());
    return *tree_;
  }
  KeyDictionary& dictionary() { return dictionary_; }
  LinearHash& hash() {
    assert(!is_tree());
    return *hash_;
  }

  // The reference for a row's entry. `key` is used only if the index keeps keys and the row has
  // none yet. Nothing when memory is full.
  std::optional<KeyRef> make_ref(RowId row, std::span<const Value> key);

  // Nothing if the index keeps keys and the row has none.
  std::optional<KeyRef> find_ref(RowId row) const {
    return keeps_keys() ? keys_->find(row) : KeyRef(row);
  }

  // A stale reference gives an arbitrary row.
  RowId row_of(KeyRef ref) const { return keeps_keys() ? keys_->row_of(ref) : ref.place(); }

  // Copies the first `count` columns of a key, as copy_fields does.
  std::optional<size_t> copy_key(KeyRef ref, size_t count, std::span<std::byte> buffer,
                                 Value* values) const;

  // These start to fetch the slot that has a key from memory, and then the strings that the fetched
  // slot refers to. They take any reference at all.
  void prefetch_key(KeyRef ref) const {
    if (keeps_keys()) return keys_->prefetch(ref);
    const Partition* partition = rows_.find(ref.place().partition);
    const std::byte* slot =
        partition != nullptr ? partition->guess_address(ref.place().slot) : nullptr;
    if (slot == nullptr) return;
    const Layout& layout = *partition->layout();
    __builtin_prefetch(slot);
    if (columns_[0] < layout.column_count())
      __builtin_prefetch(slot + layout.field(columns_[0]).offset);
  }
  void prefetch_string(KeyRef ref) const;

  // Stores as many entries as fit, in order if the index is a tree. Returns the total number.
  size_t list(std::span<OrderEntry> room);

  // Offers every entry to the filter, and erases those it chooses. A hash table does not shrink.
  void offer_all(EntryFilter& filter);
  // Erases the entries of rows that are no longer live: everywhere, around a node of the tree, or
  // around some matches of the hash table.
  void erase_dead();
  void erase_dead_near(TNode* node);
  void erase_dead_near(HashCode code, TNode* node);
  // A step of erase_dead. True if it was the last. These two are for a sweep, and may leave the
  // rows that it has not condemned.
  bool erase_dead_step();
  // Erases the entries of rows that were inserted before the log batch `sequence`.
  void erase_predating(uint64_t sequence);
  // See LinearHash::release_spares.
  void release_spares();

  // Offers the entries, and the keys that are not in the table's own key sets.
  void offer_to(Mover& mover);

  // Checks the structure. Returns what is wrong, or null.
  const char* verify() { return tree_ ? tree_->verify() : hash_->verify(); }

 private:
  class DeadFilter;
  class AgeFilter;

  Segment& rows_;
  KeySet* keys_ = nullptr;  // the stored set, or the index's own
  Bitmap<kMaxKeyColumns> by_value_;
  uint16_t columns_[kMaxKeyColumns] = {};
  KeyDictionary dictionary_;
  std::optional<TTree> tree_;
  std::optional<LinearHash> hash_;
  KeySet* stored_;
  std::optional<KeySet> own_keys_;
};

}  // namespace mmrel
