// Kersten's comparison of search routines within one full node, with today's beside them.
#include <memory>
#include <random>

#include "cases.h"
#include "key_search.h"

namespace study {
namespace {

constexpr size_t kNodeRounds = 5;

struct Branch {
  Key key;
  const Branch* left;
  const Branch* right;
};

// The last cell is unused, which leaves a perfect tree.
template <size_t kCells>
struct Node {
  static constexpr size_t kCount = kCells - 1;

  Node() {
    for (size_t cell = 0; cell < kCount; cell++) {
      const size_t reach = (~cell & (cell + 1)) / 2;
      keys[cell] = (cell + 1) * (kNoKey / kCells);
      branches[cell] = {keys[cell], reach > 0 ? &branches[cell - reach] : nullptr,
                        reach > 0 ? &branches[cell + reach] : nullptr};
    }
    keys[kCount] = kNoKey;
  }

  // Each returns the key's cell, or kCount.

  size_t linear(Key key) const {
    size_t cell = 0;
    while (keys[cell] < key) cell++;
    return keys[cell] == key ? cell : kCount;
  }

  size_t calculated(Key key) const {
    for (size_t low = 0, high = count; low < high;) {
      const size_t middle = (low + high) / 2;
      if (keys[middle] == key) return middle;
      if (keys[middle] < key) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    return kCount;
  }

  size_t pointer_tree(Key key) const {
    const Branch* at = &branches[count / 2];
    while (at != nullptr && at->key != key) at = key < at->key ? at->left : at->right;
    return at != nullptr ? at - branches : kCount;
  }

  size_t general_virtual_tree(Key key) const {
    size_t cell = count / 2;
    for (size_t reach = (count + 1) / 4; reach > 0 && !ends_at(cell, key); reach /= 2) {
      cell += key < keys[cell] ? -reach : reach;
    }
    return keys[cell] == key ? cell : kCount;
  }

  size_t unrolled_virtual_tree(Key key) const {
    size_t cell = kCount / 2;
#pragma GCC unroll 8
    for (size_t reach = kCells / 4; reach > 0; reach /= 2) {
      if (ends_at(cell, key)) break;
      cell += key < keys[cell] ? -reach : reach;
    }
    return keys[cell] == key ? cell : kCount;
  }

  template <typename Search>
  size_t counted(Key key) const {
    const size_t cell = Search::count_below(keys, key);
    return keys[cell] == key ? cell : kCount;
  }

  bool ends_at(size_t cell, Key key) const { return keys[cell] == kNoKey || keys[cell] == key; }

  alignas(64) Key keys[kCells];
  Branch branches[kCount];
  size_t count = kCount;  // for the routines that must not know it when they are compiled
};

// Each search waits for the one before, as the search of a node waits for the descent to it.
template <size_t kCells, size_t (Node<kCells>::*kRoutine)(Key) const>
void add_routine(const std::string& name, size_t operations) {
  add_case("node search", kCells - 1, name, [=](State& state) {
    const auto node = std::make_unique<Node<kCells>>();
    benchmark::DoNotOptimize(*node);
    std::mt19937_64 random(1);
    std::vector<Key> keys;
    uint64_t answer = 0;
    for (size_t last = 0; keys.size() < operations;) {
      const size_t cell = random() % node->count;
      keys.push_back(node->keys[cell] ^ std::exchange(last, cell));
      answer += cell;
    }
    measure(state, operations, answer, [&] {
      uint64_t sum = 0;
      size_t last = 0;
      for (const Key key : keys) sum += last = (*node.*kRoutine)(key ^ last);
      return sum;
    });
  });
}

template <size_t kCells>
void add_routines(size_t operations) {
  using Sized = Node<kCells>;
  add_routine<kCells, &Sized::linear>("linear", operations);
  add_routine<kCells, &Sized::calculated>("calculated", operations);
  add_routine<kCells, &Sized::pointer_tree>("pointer tree", operations);
  add_routine<kCells, &Sized::general_virtual_tree>("virtual tree, general", operations);
  add_routine<kCells, &Sized::unrolled_virtual_tree>("virtual tree, unrolled", operations);
  for_each_search<kCells>([&]<typename Search>(Search, const char* name) {
    add_routine<kCells, &Sized::template counted<Search>>(std::string("sorted, ") + name,
                                                          operations);
  });
}

}  // namespace

void add_node_searches(size_t operations) {
  for (size_t round = 0; round < kNodeRounds; round++) {
    add_routines<16>(operations);
    add_routines<64>(operations);
    add_routines<256>(operations);
  }
}

}  // namespace study
