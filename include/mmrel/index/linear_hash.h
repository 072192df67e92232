// Lehman's Modified Linear Hashing: a directory of chains that grows and shrinks one bucket at a
// time, to keep the average chain at a set length.
//
// An entry is a reference to a key and the key's hash code. The table compares only codes;
// whether keys are equal is for the caller to find out. A chain's nodes hold several entries, and
// its first node lies in the directory itself, so a search costs about one cache miss.
//
// A chain keeps only a few entries of one code. The rest are the code's *crowd*: they live in a T
// Tree ordered by code and reference, and a mark in the chain says so. A key with a million
// duplicates therefore slows neither other keys nor a split, and a scan of it can stop and resume.
// An entry never moves between a chain and a crowd.
//
// A page of the directory can move to the swap file with its chains. Its latches move with it, so a
// reader also checks that no page has moved, and a writer holds the page in place until it has its
// bucket's latch.
//
// Readers take no latch. Thread-safe, except for release_spares and the destructor.
#pragma once

#include <cassert>

#include "mmrel/index/ttree.h"

namespace mmrel {

enum class HashCode : uint32_t {};

// Some entries of one code. What their references point at is intact only while valid() holds.
struct Matches {
  bool valid() const {
    return latch->unchanged(version) && (moves == nullptr || moves->unchanged(moves_version));
  }
  std::span<const KeyRef> refs() const { return {found, count}; }

  HashCode code;
  bool more;  // whether the crowd may have further entries
  const Latch* latch;
  LatchVersion version;
  const Latch* moves;  // null for entries of the crowd
  LatchVersion moves_version;
  TNode* node;  // the crowd's node, or null for entries of the chain
  size_t count;
  KeyRef found[kNodeCapacity];
};

// A number of buckets, and which of them a code belongs to.
class BucketCount {
 public:
  BucketCount() = default;
  explicit BucketCount(size_t count) : count_(count), mask_(std::bit_ceil(count) - 1) {
    assert(count > 0 && count <= INT32_MAX);
  }

  size_t value() const { return count_; }
  bool operator==(BucketCount other) const { return count_ == other.count_; }

  // A code's low bits choose its bucket, with one bit fewer if that bucket has not been split off
  // yet. The sign of a difference selects the mask. A branch would often be mispredicted, and on
  // x86 a comparison or a bit scan writes only part of a register, a false dependency that makes
  // each search wait for the one before.
  size_t bucket_of(HashCode code) const {
    const uint32_t number = static_cast<uint32_t>(code) & mask_;
    return number & mask_ >> ((count_ - 1 - number) >> 31);
  }

 private:
  uint32_t count_ = 0;
  uint32_t mask_ = 0;
};

class LinearHash {
 public:
  explicit LinearHash(Account& account);
  ~LinearHash();
  LinearHash(const LinearHash&) = delete;
  LinearHash& operator=(const LinearHash&) = delete;

  // False if memory was so full that the table could not be made. Then it can only be destroyed.
  bool usable() const { return bucket_count() > 0 && crowds_.usable(); }

  // Finds the code's entries in the chain. If matches.more is set, find_in_crowd gives the rest.
  void find(HashCode code, Matches& matches) const;
  // Finds the crowd's next entries after `last`, from an earlier call, or its first. There may be
  // none.
  void find_in_crowd(HashCode code, std::optional<KeyRef> last, Matches& matches) const;
  void prefetch(HashCode code) const;

  // If `seen` is the result of find, returns kStale if an entry of that code may have been added
  // since.
  Insertion insert(HashCode code, KeyRef ref, Urgency urgency, const Matches* seen = nullptr);
  // Grows the directory to suit this many entries, as far as memory allows.
  void reserve(size_t entries, Urgency urgency);

  // A step of offering every entry that was there at the first step to the filter, and then
  // shrinking to fit. True when that is done; the next step then starts over. Only one caller at a
  // time.
  bool erase_step(EntryFilter& filter);
  // Offers every entry that was there at the start to the filter, once. Does not shrink.
  void offer_all(EntryFilter& filter);
  // Calls visit(code, ref), under latches, for at least the entries that are not erased meanwhile.
  // Defined in linear_hash_node.h.
  template <typename Visit>
  void for_each(Visit visit);
  // The same for the entries in chains whose codes have these lowest bits. That includes the marks
  // of crowds.
  template <typename Visit>
  void for_each_chained(uint32_t ending, unsigned bits, Visit visit);
  // Offers the filter the entries of the code's chain, and those around `node`, which is from a
  // Matches and may be null or stale.
  void erase_near(HashCode code, TNode* node, EntryFilter& filter);
  // Frees the directory's pages that shrinking has left unused, unless another process is listing
  // or resizing the table. No call that began before the last erase_step ended may still be
  // running, and valid() must not be called on its Matches.
  void release_spares();

  void offer_to(Mover& mover);

  // An estimate of the number of entries in chains, which leaves out the crowds.
  size_t chained_entries() const;
  size_t bucket_count() const { return buckets().value(); }
  size_t bytes() const { return bytes_.load(std::memory_order_relaxed) + crowds_.bytes(); }

  // Checks the chains and the crowds. Returns what is wrong, or null.
  const char* verify();

 private:
  struct Node;
  class Appender;

  // Stays where it is, whatever becomes of its page and of the directory.
  struct PageState {
    static constexpr uint32_t kMoving = 1U << 31;

    // The number of writers that are about to take a bucket's latch, and kMoving.
    std::atomic<uint32_t> entering{0};
    Residence residence;
  };

  struct Page {
    Node* buckets;
    PageState* state;
  };

  // The directory is an array of pages of buckets. A reader may still be using an array
  // that has been replaced by a larger one, so each array keeps its predecessor allocated.
  struct Pages {
    Pages* outgrown;
    size_t capacity;

    // The array's pages are followed by the states of those that its predecessor had no room for.
    Page* begin() { return reinterpret_cast<Page*>(this + 1); }
  };

  BucketCount buckets() const {
    return std::bit_cast<BucketCount>(buckets_.load(std::memory_order_acquire));
  }
  void set_bucket_count(size_t count) {
    buckets_.store(std::bit_cast<uint64_t>(BucketCount(count)), std::memory_order_release);
  }
  Node& bucket(size_t number) const;
  void find_in_chain(HashCode code, Matches& matches) const;
  PageState& state_of(size_t bucket) const;
  void note_use(size_t bucket) const;
  Node& lock_bucket(size_t number);
  Node& lock_bucket_of(HashCode code);
  Insertion insert_latched(Node& head, HashCode code, KeyRef ref, Urgency urgency);
  bool join_crowd(HashCode code, KeyRef ref, Urgency urgency);
  bool has_crowd(HashCode code) const;
  void erase_from(Node& head, EntryFilter& filter);
  void erase_from_buckets(size_t& next, size_t most, EntryFilter& filter);
  template <typename Keep>
  void compact(Node& head, Keep keep);
  const char* verify_chain(size_t number) const;

  // These need the resize latch.
  bool split(Urgency urgency);
  bool merge();
  bool add_page(size_t first_bucket, Urgency urgency);
  void move_page(size_t number, Tier tier, Mover& mover);
  bool copy_chains(std::span<Node> buckets, Tier tier);

  // Allocates a list of `count` nodes for a bucket. False, with none allocated, when memory is
  // full.
  bool take_nodes(size_t bucket, size_t count, Urgency urgency, Node*& nodes);
  void release_nodes(Node* nodes);

  Account& account_;
  std::atomic<Pages*> pages_{nullptr};
  std::atomic<uint64_t> buckets_{0};  // a BucketCount
  // Only its version matters, which changes when a page has moved.
  RankedLatch<LockRank::kHashBucket> moves_;
  // Every search reads the members above, so those that writers change go on another cache line.
  std::byte padding_[64] = {};

  RankedLatch<LockRank::kHashResize> resize_latch_;
  size_t page_count_ = 0;
  // The bucket that erase_step offers next. Nothing while it is in the crowds.
  std::optional<size_t> next_to_erase_;
  std::atomic<size_t> sampled_entries_{0};
  std::atomic<size_t> bytes_{0};
  TTree crowds_;
};

}  // namespace mmrel
