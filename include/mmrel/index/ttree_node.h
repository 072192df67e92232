// A node of a T Tree, in three pieces: its head, its control block and its body.
//
// The first two stay where they are until the tree is destroyed, so a stale pointer to them is safe
// to follow. The body has the entries, and may move whenever the node's latch is free.
#pragma once

#include "mmrel/memory/latch.h"
#include "mmrel/storage/ids.h"

namespace mmrel {

inline constexpr size_t kNodeCapacity = 64;

struct Entry {
  uint64_t prefix;
  KeyRef ref;
};

// What the host's predicate locks name in place of a page: the keys of a few adjacent nodes.
enum class LockPage : uint32_t {};

struct BodyBlock;
struct TNode;

// The tree part of a node. The heads are packed together, apart from the entries.
struct NodeHead {
  uint64_t least_prefix;
  NodeHead* children[2];
  TNode* node;
};

struct NodeBody {
  // Those beyond the node's count are UINT64_MAX.
  alignas(64) uint64_t prefixes[kNodeCapacity];
  KeyRef refs[kNodeCapacity];
};

struct TNode {
  RankedLatch<LockRank::kTreeNode> latch;
  uint32_t count = 0;
  // In a free node these two are stale, but can be read.
  NodeBody* body = nullptr;
  BodyBlock* block = nullptr;
  TNode* next = nullptr;
  LockPage page{};
  uint8_t page_sharers = 0;  // about how many nodes have this page
  bool in_use = false;
  // The rest is under the tree's shape latch.
  int8_t balance = 0;
  TNode* previous = nullptr;
  NodeHead* head = nullptr;
  NodeHead* parent = nullptr;
};
static_assert(sizeof(TNode) == 64);

}  // namespace mmrel
