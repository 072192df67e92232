// The T Tree as the thesis describes it: entries in the tree's own nodes, and inner nodes kept
// nearly full by passing entries to and from the leaves. Single-threaded.
#pragma once

#include "avl_links.h"
#include "contender.h"
#include "pool.h"
#include "sorted_run.h"

namespace study {

enum class Descent : uint8_t { kTwoComparisons, kOneComparison };

template <typename Entry, Descent kDescent>
class ClassicTTree {
 public:
  bool insert(const Row* row) {
    const Entry entry = Entry::of(row);
    Node* node = last_on_path(row->key);
    if (node == nullptr) return add_leaf(nullptr, entry);

    const size_t index = node->run.count_below(row->key);
    if (node->run.holds(index, row->key)) return false;
    if (node->run.size() < kMost) return node->insert(index, entry);
    if (index == 0) return add_leaf(node, entry);
    if (index == kMost) return add_leaf(links_.next(node), entry);

    const Entry least = node->run[0];
    node->run.shift_in(index, entry);
    Node* below = Links::left(node) != nullptr ? Links::previous(node) : node;
    const size_t size = below->run.size();
    return size < kMost ? below->insert(size, least) : add_leaf(node, least);
  }

  const Row* find(Key key) const {
    const Node* node = bounding_node(key);
    return node != nullptr ? node->run.find(key) : nullptr;
  }

  const Row* erase(Key key) {
    Node* node = bounding_node(key);
    const Row* row = node != nullptr ? node->run.erase(key) : nullptr;
    if (row == nullptr) return nullptr;
    node->note_greatest();

    if (is_inner(node)) {
      if (node->run.size() >= kLeast) return row;
      Node* below = Links::previous(node);
      node->take_greatest(*below, 1);
      node = below;
    }
    tidy(node);
    return row;
  }

  uint64_t sum(Range range) const {
    RangeSum sum{range.high};
    Node* node = first_reaching(range.low);
    for (Key low = range.low; node != nullptr && node->run.visit(low, std::ref(sum)); low = 0) {
      node = links_.next(node);
    }
    return sum.total;
  }

  size_t bytes() const { return pool_.bytes(); }

 private:
  static constexpr size_t kMost = SortedRun<Entry>::kCapacity;
  static constexpr size_t kLeast = kMost - 2;

  // The copy of the greatest entry shares a cache line with the links and the least.
  struct alignas(64) Node : AvlHook {
    bool insert(size_t index, Entry entry) {
      run.splice(index, 0, {&entry, 1});
      note_greatest();
      return true;
    }

    void take_greatest(Node& below, size_t moved) {
      const size_t first = below.run.size() - moved;
      run.splice(0, 0, {&below.run[first], moved});
      below.run.splice(first, moved, {});
      below.note_greatest();
      note_greatest();
    }

    void note_greatest() {
      if (run.size() > 0) greatest = run[run.size() - 1];
    }

    Entry greatest;
    SortedRun<Entry> run;
  };

  using Links = AvlLinks<Node>;

  static bool is_inner(const Node* node) {
    return Links::left(node) != nullptr && Links::right(node) != nullptr;
  }

  // The only node that may hold the key.
  Node* bounding_node(Key key) const {
    return kDescent == Descent::kOneComparison ? first_reaching(key) : last_on_path(key);
  }

  Node* last_on_path(Key key) const {
    Node* last = nullptr;
    for (Node* node = links_.root(); node != nullptr;) {
      last = node;
      if (key < node->run[0].key()) {
        node = Links::left(node);
      } else {
        node = key > node->greatest.key() ? Links::right(node) : nullptr;
      }
    }
    return last;
  }

  Node* first_reaching(Key key) const {
    Node* marked = nullptr;
    for (Node* node = links_.root(); node != nullptr;) {
      if (key > node->greatest.key()) {
        node = Links::right(node);
      } else {
        marked = node;
        node = Links::left(node);
      }
    }
    return marked;
  }

  // A double rotation can lift the new leaf to an inner place, where it must be filled.
  bool add_leaf(Node* successor, Entry entry) {
    Node* node = pool_.create<Node>();
    node->insert(0, entry);
    links_.insert_before(successor, node);
    if (is_inner(node)) {
      Node* below = Links::previous(node);
      node->take_greatest(*below, below->run.size() - 1);
    }
    return true;
  }

  // Merges a half-leaf with its leaf if they fit, and frees a node that is empty.
  void tidy(Node* node) {
    Node* left = Links::left(node);
    Node* right = Links::right(node);
    if (left != nullptr && left->run.size() + node->run.size() <= kMost) {
      node->take_greatest(*left, left->run.size());
      node = left;
    } else if (right != nullptr && node->run.size() + right->run.size() <= kMost) {
      right->take_greatest(*node, node->run.size());
    }
    if (node->run.size() > 0) return;
    links_.erase(node);
    pool_.destroy(node);
  }

  Pool pool_;
  Links links_;
};

}  // namespace study
