// The memory for the bodies of a T Tree's nodes. It comes in blocks of up to a frame, which move
// between memory and the swap file, and go back to the arena when they are empty.
//
// Thread-safe, except for the destructor. A body moves under its own node's latch alone.
#pragma once

#include "mmrel/index/ttree_node.h"
#include "mmrel/memory/account.h"

namespace mmrel {

// Stays where it is until the tree is destroyed, with or without bodies.
struct BodyBlock {
  static constexpr size_t kMaxBodies = kFrameSize / sizeof(NodeBody);

  BodyBlock(Account& its_account, size_t bodies_in_it, BodyBlock* next_older)
      : account(its_account), capacity(static_cast<uint8_t>(bodies_in_it)), older(next_older) {}

  // A search has come to one of the nodes.
  void note_use() {
    if (residence.note_use(BlockKind::kEntries) && residence.is_swapped()) [[unlikely]]
      account.note_miss(racy_load(bodies));
  }
  // A node is about to be read or written for another reason, which does not make it hot.
  void note_access() const {
    if (residence.is_swapped()) [[unlikely]]
      account.arena().note_swap_access(racy_load(bodies));
  }

  size_t bytes() const { return capacity * sizeof(NodeBody); }
  // The node that has each body, or null. They follow the block.
  TNode** owners() { return reinterpret_cast<TNode**>(this + 1); }

  Account& account;
  Residence residence;
  const uint8_t capacity;
  uint8_t used = 0;
  bool is_listed = false;
  // Its bodies are being moved, so it gives out no more, and is not freed.
  bool is_closed = false;
  NodeBody* bodies = nullptr;
  BodyBlock* const older;
  BodyBlock* next_listed = nullptr;
};

class TTreeBodies {
 public:
  explicit TTreeBodies(Account& account) : account_(account) {}
  ~TTreeBodies();
  TTreeBodies(const TTreeBodies&) = delete;
  TTreeBodies& operator=(const TTreeBodies&) = delete;

  // These need the node's latch. `give` prefers the block of `neighbour`, which may be null, and
  // returns false when memory is full. The body has no entries.
  bool give(TNode& node, const TNode* neighbour, Urgency urgency);
  void take_back(TNode& node);

  // These two must be called with no node's latch held.
  void offer_to(Mover& mover);
  // If many bodies are unused, empties a few sparse blocks into others. True when there is no more
  // to do; the next step then starts over. Only one caller at a time.
  bool compact_step();

  size_t bytes() const { return racy_load(bytes_); }

 private:
  BodyBlock* find_room();
  BodyBlock* add_bodies(Urgency urgency);
  static NodeBody* assign(BodyBlock& block, TNode& node);
  void unassign(BodyBlock& block, const NodeBody* body);
  void list(BodyBlock& block);
  bool close(BodyBlock& block);
  void reopen(BodyBlock& block);
  // Calls visit(node, index) under the latch of each node that has a body in the closed block, and
  // stops if it returns false.
  template <typename Visit>
  static void for_each_owner(BodyBlock& block, Visit visit);
  void move(BodyBlock& block, Tier tier, Mover& mover);
  void empty_into_others(BodyBlock& block);

  Account& account_;
  RankedLatch<LockRank::kTreeBodies> latch_;
  std::atomic<BodyBlock*> newest_{nullptr};
  // Blocks that had room when they were listed. They may have lost their bodies since.
  BodyBlock* listed_ = nullptr;
  BodyBlock* vacant_ = nullptr;  // without bodies
  BodyBlock* next_to_compact_ = nullptr;
  size_t capacity_ = 0;
  size_t used_ = 0;
  size_t bytes_ = 0;
};

}  // namespace mmrel
