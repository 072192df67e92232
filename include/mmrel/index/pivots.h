// Prefixes for normalized keys that share long beginnings, as URLs and paths do.
//
// The pivots are a small binary search tree of an index's own normalized keys, and cut the key
// space into *gaps*. A prefix is the path to the key's gap, then a byte that says how much the key
// shares with the pivot on either side, and then the key's next bytes. So a beginning that it
// shares with a pivot, however long, costs no bits.
//
// A build chooses the pivots from a sample. Otherwise the first keys to arrive become pivots.
//
// Invariant: the prefix of a key that was admitted never changes. A gap is *open* while it has no
// key but its lower pivot, whose prefix is the gap's least however the gap is cut later. Only an
// open gap gets a new pivot; any other is *closed* for good.
//
// Thread-safe and lock-free, except for restore and the destructor. No latch may be held when
// pivots are added.
#pragma once

#include <atomic>

#include "mmrel/index/normalized_key.h"
#include "mmrel/memory/account.h"
#include "mmrel/memory/local.h"

namespace mmrel {

class Pivots {
 public:
  // A build of this many keys or more takes a sample.
  static constexpr size_t kSampleSize = 4096;
  static constexpr size_t kMaxSavedSize = size_t{512} << 10;

  explicit Pivots(Account& account) : account_(account) {}
  ~Pivots() { release(root_.load(std::memory_order_relaxed)); }
  Pivots(const Pivots&) = delete;
  Pivots& operator=(const Pivots&) = delete;

  // No prefix depends on more bytes of a normalized key than this.
  size_t reach() const { return reach_.load(std::memory_order_acquire); }
  bool is_untouched() const { return root_.load(std::memory_order_acquire) == kOpen; }
  size_t bytes() const { return bytes_.load(std::memory_order_relaxed); }

  // The prefixes that an entry with this normalized key has now or may get later.
  PrefixRange range_of(const NormalizedKey& key) const;
  // The same for all normalized keys that begin with this one, which is padded in the process.
  PrefixRange range_beginning_with(NormalizedKey& key) const;
  // Whether all normalized keys that begin with this one have the same prefix, now and later.
  bool is_settled_by(const NormalizedKey& key) const;
  // The prefix for a new entry. The key may become a pivot, unless memory is full.
  PrefixRange admit(const NormalizedKey& key);

  // Chooses pivots from sorted keys: kSampleSize of the index's, or else all of them. Does nothing
  // unless the pivots are untouched.
  void choose(std::span<const Bytes> keys);

  // Appends the pivots to a saved order. docs/file-format.md has the format.
  void save(Vector<std::byte>& stream) const;
  // These two remove the saved pivots from the front of `saved`. False if they are malformed.
  static bool skip(Bytes& saved);
  // The pivots must be untouched, and the saved ones well formed. False when memory is full.
  bool restore(Bytes& saved);

 private:
  struct Node;
  struct Gap;
  struct Place;

  // A gap's state, or else the address of the Node that cuts it.
  using Link = uintptr_t;
  static constexpr Link kOpen = 0;
  static constexpr Link kClosed = 1;

  Place find(const NormalizedKey& key) const;
  bool deserves_pivot(const Place& place) const;
  Node* make_node(const Gap& gap, Bytes pivot);
  Link cut(const Gap& gap, std::span<const Bytes> keys, bool is_sample);
  Link read(const Gap& gap, Bytes& saved, bool& is_complete);
  void note_reach();
  void release(Link link);
  static size_t reach_of(Link link);
  static void write(Link link, Vector<std::byte>& stream);

  Account& account_;
  std::atomic<Link> root_{kOpen};
  std::atomic<size_t> reach_{NormalizedKey::kLongest};
  std::atomic<size_t> bytes_{0};
};

}  // namespace mmrel
