// The thesis's T+ Tree: an AVL tree of separators above a list of leaves. Single-threaded.
//
// A Leaf is a node layout. It has kCapacity, size(), insert(row), find(key), erase(key),
// assign(sorted entries), and visit(low, call), which calls with each entry from `low` on
// until the call returns false, and returns whether it reached the end.
#pragma once

#include "avl_links.h"
#include "contender.h"
#include "pool.h"

namespace study {

template <typename Entry, typename Leaf>
class TPlusTree {
 public:
  bool insert(const Row* row) {
    Node* node = node_of(row->key);
    if (node->leaf.size() == Leaf::kCapacity) {
      split(*node);
      if (row->key >= node->next->separator->least.key()) node = node->next;
    }
    return node->leaf.insert(row);
  }

  const Row* find(Key key) const { return node_of(key)->leaf.find(key); }

  const Row* erase(Key key) {
    Node* node = node_of(key);
    const Row* row = node->leaf.erase(key);
    if (node->leaf.size() == 0 && node != first_) remove(node);
    return row;
  }

  uint64_t sum(Range range) const {
    RangeSum sum{range.high};
    const Node* node = node_of(range.low);
    for (Key low = range.low; node != nullptr && node->leaf.visit(low, std::ref(sum)); low = 0) {
      node = node->next;
    }
    return sum.total;
  }

  size_t bytes() const { return separators_.bytes() + nodes_.bytes(); }

 private:
  struct Node;

  struct Separator : AvlHook {
    Entry least;  // the least entry that the next node may hold
    Node* sides[2];
  };

  struct alignas(64) Node {
    Leaf leaf;
    Node* next;
    Separator* separator;  // the separator before this node
  };

  using Links = AvlLinks<Separator>;

  Node* node_of(Key key) const {
    const Separator* separator = links_.root();
    if (separator == nullptr) return first_;
    for (;;) {
      const size_t side = key >= separator->least.key() ? 1 : 0;
      const Separator* children[] = {Links::left(separator), Links::right(separator)};
      if (children[side] == nullptr) return prefetched(separator->sides[side]);
      separator = children[side];
    }
  }

  static Node* prefetched(Node* node) {
#pragma GCC unroll 32
    for (size_t offset = 0; offset < sizeof(Node); offset += 64) {
      __builtin_prefetch(reinterpret_cast<const std::byte*>(node) + offset);
    }
    return node;
  }

  void split(Node& left) {
    Entry entries[Leaf::kCapacity] = {};
    Entry* end = entries;
    left.leaf.visit(0, [&](Entry entry) {
      *end++ = entry;
      return true;
    });
    constexpr size_t kKept = Leaf::kCapacity / 2;
    Node& right = *nodes_.create<Node>();
    left.leaf.assign(std::span(entries).first(kKept));
    right.leaf.assign(std::span(entries).subspan(kKept));

    right.separator = separators_.create<Separator>();
    right.separator->least = entries[kKept];
    right.separator->sides[0] = &left;
    right.separator->sides[1] = &right;
    right.next = std::exchange(left.next, &right);
    Separator* after = right.next != nullptr ? right.next->separator : nullptr;
    if (after != nullptr) after->sides[0] = &right;
    links_.insert_before(after, right.separator);
  }

  void remove(Node* node) {
    Node* left = node->separator->sides[0];
    left->next = node->next;
    if (node->next != nullptr) node->next->separator->sides[0] = left;
    links_.erase(node->separator);
    separators_.destroy(node->separator);
    nodes_.destroy(node);
  }

  Pool separators_;
  Pool nodes_;
  Links links_;
  Node* first_ = nodes_.create<Node>();
};

}  // namespace study
