// Lehman's T Tree: a balanced binary tree whose nodes each hold a sorted run of entries.
//
// An entry is a reference to a key and a prefix of that key. The tree orders by prefix, and
// asks the caller's Probe about ties; it never holds a latch while it asks.
//
// The tree part of a node, its least prefix and its two children, is kept in a separate packed
// array, so a descent makes one comparison a level within a few cached lines. The descent is only a
// hint. The nodes also form a list in key order, and an operation trusts a node once the node's own
// entries, and its successor's first, bound the key. So rotations never disturb a reader, and
// readers write nothing. Where prefixes decide, a TTreeGuide usually gives the hint sooner.
//
// Invariants:
// - Only a tree's sole node can be empty, and the first node always stays first.
// - A new entry goes into the node of its predecessor. Whoever holds a Position therefore learns
//   of every insertion at that place from the node's version.
//
// Thread-safe, except for the destructor.
#pragma once

#include <atomic>
#include <optional>
#include <span>
#include <utility>

#include "mmrel/index/ttree_bodies.h"
#include "mmrel/index/ttree_guide.h"
#include "mmrel/storage/slot.h"

namespace mmrel {

// About how many entries one step of erasing looks at.
inline constexpr size_t kEntriesPerEraseStep = 2048;
// Deeper than any balanced tree. It ends a descent that concurrent rotations have led into a cycle.
inline constexpr int kMaxDescentDepth = 64;

// Tells the host that keys have moved from one LockPage to another, so that it can copy their
// predicate locks. It runs under node latches, so it must not fail, nor wait for anyone who uses
// the tree.
struct KeyMoveCallback {
  void (*call)(uint64_t context, LockPage from, LockPage to) = nullptr;
  uint64_t context = 0;

  void operator()(LockPage from, LockPage to) const {
    if (call != nullptr && from != to) call(context, from, to);
  }
};

// A place between two entries, as the node was at one version. What is read through it counts only
// if valid() holds afterwards.
struct Position {
  TNode* node = nullptr;
  LatchVersion version{};
  uint32_t index = 0;
  uint32_t count = 0;
  const NodeBody* body = nullptr;

  bool valid() const { return node->latch.unchanged(version); }
  LockPage page() const { return racy_load(node->page); }
  Entry entry(size_t at) const {
    return {racy_load(body->prefixes[at]), racy_load(body->refs[at])};
  }
};

enum class Side : uint8_t { kBefore, kAfter, kStale };

// A place in key order. Entries with a prefix below `low` are before it. If `ties` is set, side_of
// decides for those with a prefix from `low` to `high`. All others are after it.
class Probe {
 public:
  uint64_t low = 0;
  uint64_t high = 0;
  bool ties = false;

  // The entry was in the node of `source`. What it points at is intact only if source.valid()
  // still holds after it is copied; if not, answer kStale. May run any code, and need not return.
  virtual Side side_of(Entry entry, const Position& source) = 0;
  // Starts to fetch what side_of will read. The reference may be garbage.
  virtual void prefetch(KeyRef /*ref*/) const {}

 protected:
  ~Probe() = default;
};

// Chooses entries to erase. It runs under the node's latch, so it must neither wait nor fail.
class EntryFilter {
 public:
  // Bit n stands for entry n. Every entry that is chosen is erased.
  virtual uint64_t choose(std::span<const KeyRef> refs) = 0;

 protected:
  ~EntryFilter() = default;
};

enum class Step : uint8_t { kMoved, kAtEnd, kStale };
enum class Insertion : uint8_t { kDone, kStale, kNoMemory };

class TTree {
 public:
  explicit TTree(Account& account, KeyMoveCallback key_move_callback = {});
  ~TTree();
  TTree(const TTree&) = delete;
  TTree& operator=(const TTree&) = delete;

  // False if memory was so full that the tree could not be made. Then it can only be destroyed.
  bool usable() const { return first_ != nullptr; }

  // The probe's place, in the node that holds the entry before it, if there is one.
  Position seek(Probe& probe) const;

  // These prefetch the node that a seek for the prefix, or a step to one side, will read.
  void prefetch(uint64_t prefix) const;
  static void prefetch_neighbour(const Position& position, Side side);

  // These move to the start of the next node, or to the end of the previous one.
  static Step step_right(Position& position);
  static Step step_left(Position& position);

  // The probe's place within the position's node, looking only to the right or only to the left.
  // It is expected to be near. Nothing if the position is stale.
  static std::optional<uint32_t> reach_right(const Position& position, Probe& probe);
  static std::optional<uint32_t> reach_left(const Position& position, Probe& probe);

  // Inserts at a position from seek, unless its node, or that of `gate`, has changed since. Both
  // get a new version. For a unique key the gate is the place before all equal keys: of two such
  // insertions at once, one is then stale, and sees the other when it tries again.
  Insertion insert(const Position& gate, const Position& at, Entry entry, Urgency urgency);
  // Adds ascending entries above all others, to a tree that nobody else searches or changes yet.
  // False when memory is full.
  bool append(std::span<const Entry> entries, Urgency urgency);
  // Brings the guide up to date after a series of calls to append or refill.
  void finish_appending();

  // Replaces the entries of the position's node, unless the node has changed since. `entries` are
  // its present ones and the new ones that belong there, in order. New nodes take what does not
  // fit, and the KeyMoveCallback is not called for them.
  Insertion refill(const Position& at, std::span<const Entry> entries, Urgency urgency);

  // Calls visit(entry) in order, under latches, for at least the entries that are not erased
  // meanwhile.
  template <typename Visit>
  void for_each(Visit visit) {
    first_->latch.lock();
    for (TNode* node = first_; node != nullptr;) {
      TNode* next = node->next;
      if (next != nullptr) next->latch.lock();
      node->block->note_access();
      const NodeBody& body = *node->body;
      for (size_t at = 0; at < node->count; at++) visit(Entry{body.prefixes[at], body.refs[at]});
      std::exchange(node, next)->latch.unlock_unchanged();
    }
  }

  // Offers every entry that was in the tree at the start to the filter.
  void erase_all(EntryFilter& filter);
  // Does the same in steps of a few nodes, and keeps its place between them. True when it is done;
  // the next step then starts over. Only one caller at a time.
  bool erase_step(EntryFilter& filter);
  // Offers the entries of one node, and perhaps of a neighbour. The node may be stale.
  void erase_near(TNode* node, EntryFilter& filter);

  void offer_to(Mover& mover) { bodies_.offer_to(mover); }

  size_t node_count() const { return node_count_.load(std::memory_order_relaxed); }
  size_t bytes() const {
    return bytes_.load(std::memory_order_relaxed) + bodies_.bytes() + guide_.bytes();
  }

  // Checks the list, the prefixes and the balance. Returns what is wrong, or null.
  const char* verify();

 private:
  struct Chunk;
  struct LatchedNode;

  // Hands out objects of one size from chunks that double in size, up to a frame.
  struct ChunkPool {
    std::byte* next = nullptr;
    std::byte* end = nullptr;
    size_t chunk_size = 0;
  };

  template <typename Search>
  Position seek_with(Probe& probe) const;
  Position seek_with_avx512(Probe& probe) const;
  Position seek_from(TNode* node, Probe& probe) const;
  TNode* descend(Probe& probe) const;
  void refresh_guide();
  // The caller has latched `start`. Returns the last node that was offered, which is still latched.
  LatchedNode erase_from(TNode& start, size_t node_budget, EntryFilter& filter);
  // The caller holds the latch of `left`, if there is one. Returns the new node latched, or null
  // when memory is full.
  TNode* add_node_after(TNode* left, uint64_t least_prefix, Urgency urgency);
  void choose_page(TNode& left, TNode& right, size_t sharers);
  void merge(TNode& left, TNode& right);
  void* take(ChunkPool& pool, size_t size, Urgency urgency);
  const char* verify_shape(const NodeHead* head, const TNode*& expected, int& height) const;

  Account& account_;
  KeyMoveCallback key_move_callback_;
  TNode* first_ = nullptr;
  // Boost's balancing algorithms need a header node, which holds no entries. Its parent is the
  // root.
  NodeHead anchor_{};
  TNode anchor_node_;
  TTreeGuide guide_;
  TTreeBodies bodies_;

  RankedLatch<LockRank::kTreeShape> shape_latch_;
  TNode* last_ = nullptr;
  TNode* free_nodes_ = nullptr;
  Chunk* chunks_ = nullptr;
  ChunkPool heads_;
  ChunkPool nodes_;
  // erase_step has offered the entries of this node, if there is one, and of all before it.
  std::atomic<TNode*> erased_through_{nullptr};
  std::atomic<uint32_t> last_page_{0};
  std::atomic<size_t> node_count_{0};
  std::atomic<size_t> bytes_{0};
};

}  // namespace mmrel
