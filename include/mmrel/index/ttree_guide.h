// A short cut past a T Tree's descent, which misses the cache at each of its lower levels.
//
// The guide is a copy of the nodes' least prefixes, laid out as a virtual tree with a cache line
// for a node: it needs no links, and its upper levels are small enough to stay cached. It is not
// kept up to date but rebuilt once a share of the nodes has changed, so it may return the wrong
// node, or a free one. A search that detects this descends the tree instead. A large tree is copied
// in steps, so that no one writer pays for all of it.
//
// Thread-safe, except for the destructor. No reader ever waits for its latches.
#pragma once

#include <algorithm>
#include <atomic>

#include "mmrel/index/node_search.h"
#include "mmrel/memory/account.h"

namespace mmrel {

struct NodeBody;
struct NodeHead;
struct TNode;

class TTreeGuide {
 public:
  explicit TTreeGuide(Account& account) : account_(account) {}
  ~TTreeGuide();
  TTreeGuide(const TTreeGuide&) = delete;
  TTreeGuide& operator=(const TTreeGuide&) = delete;

  // A node, and where its body was when the guide was made. A search fetches both at once.
  struct Target {
    TNode* node = nullptr;
    const NodeBody* body = nullptr;
  };

  // Probably the last node that starts below `low`. Null if the guide does not know, or if several
  // more start no higher than `high`.
  template <typename Search>
  Target find(uint64_t low, uint64_t high) const {
    const LatchVersion version = latch_.last_version();
    const View view{racy_load(view_.cells), racy_load(view_.inner_cells),
                    racy_load(view_.leaf_cells)};
    if (!covers(low) || !latch_.unchanged(version)) return {};

    const size_t leaf = view.leaf_of<Search>(low);
    if (high >= low && racy_load(view.leaves()[leaf + kLookAhead]) <= high) return {};
    const Target& cell = view.targets()[leaf];
    const Target target = {racy_load(cell.node), racy_load(cell.body)};
    return latch_.unchanged(version) ? target : Target{};
  }

  // Counts a node that was added or removed, or that has a new least prefix.
  void note_change() { changes_.fetch_add(1, std::memory_order_relaxed); }
  // Called when a node splits. If the guide does not know that node, its answer for these keys is
  // by now too far off to be of use, and is cleared.
  void note_split(const TNode& node);

  // Whether a new copy is due, or has begun.
  bool outdated(size_t node_count) const;
  // Copies some more nodes into the next guide, which replaces the present one once it has them
  // all. The tree may change meanwhile. If memory is full, the guide stays as it is.
  void copy_step(const NodeHead* root, size_t node_count);
  // Does all the steps of a new copy.
  void copy(const NodeHead* root, size_t node_count);

  size_t bytes() const { return racy_load(bytes_) + racy_load(draft_.bytes); }

 private:
  class Copier;

  // find() reads this many cells beyond its leaf.
  static constexpr size_t kLookAhead = 2;

  // Cell n of the inner levels holds the first prefix of line n + 1, which is its child. The leaves
  // follow them, with the prefix of each node in order, and then come their targets.
  struct View {
    uint64_t* cells = nullptr;
    size_t inner_cells = 0;
    size_t leaf_cells = 0;

    uint64_t* leaves() const { return cells + inner_cells; }
    Target* targets() const { return reinterpret_cast<Target*>(leaves() + leaf_cells); }

    // Stays within the block even if a concurrent rebuild has filled that with garbage.
    template <typename Search>
    size_t leaf_of(uint64_t low) const {
      size_t line = 0;
      while (line < inner_cells)
        line = (line + Search::last_below(cells + line, low) + 1) * kPrefixesPerLine;
      line = std::min(line - inner_cells, leaf_cells - kPrefixesPerLine);
      __builtin_prefetch(targets() + line);
      __builtin_prefetch(targets() + line + kPrefixesPerLine / 2);
      return line + Search::last_below(leaves() + line, low);
    }
  };

  // The next guide, while it is being copied.
  struct Draft {
    View view;
    size_t bytes = 0;
    size_t count = 0;
  };

  bool is_being_copied() const { return racy_load(draft_.bytes) > 0; }
  // These need the draft's latch.
  bool begin_draft(size_t node_count);
  void extend_draft(const NodeHead* root, size_t most);
  void publish_draft();

  bool covers(uint64_t low) const { return low > racy_load(least_) && low <= racy_load(greatest_); }

  Account& account_;
  RankedLatch<LockRank::kTreeGuide> latch_;
  View view_;
  // Ascending keys would outdate the guide at once, so it leaves the last node to the tree.
  uint64_t least_ = 0;
  uint64_t greatest_ = 0;
  size_t bytes_ = 0;
  // Every search reads the members above, so those that writers change go on another cache line.
  std::byte padding_[64] = {};
  std::atomic<size_t> changes_{0};
  RankedLatch<LockRank::kGuideDraft> draft_latch_;
  Draft draft_;
};

}  // namespace mmrel
