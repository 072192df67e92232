// Node layouts, each under the same T+ Tree.
#include "contender.h"
#include "key_search.h"
#include "tplus_tree.h"
#include "virtual_tree.h"

namespace study {
namespace {

// The layout that ships: the keys in order, apart from their pointers.
template <size_t kSize, typename Search>
class PackedKeys {
 public:
  static constexpr size_t kCapacity = kSize;

  PackedKeys() { assign({}); }

  size_t size() const { return count_; }

  const Row* find(Key key) const {
    const size_t index = Search::count_below(keys_, key) % kSize;
    return keys_[index] == key ? rows_[index] : nullptr;
  }

  bool insert(const Row* row) {
    const size_t index = Search::count_below(keys_, row->key);
    if (keys_[index] == row->key) return false;
    std::copy_backward(keys_ + index, keys_ + count_, keys_ + count_ + 1);
    std::copy_backward(rows_ + index, rows_ + count_, rows_ + count_ + 1);
    keys_[index] = row->key;
    rows_[index] = row;
    count_++;
    return true;
  }

  const Row* erase(Key key) {
    const size_t index = Search::count_below(keys_, key) % kSize;
    if (keys_[index] != key) return nullptr;
    const Row* row = rows_[index];
    std::copy(keys_ + index + 1, keys_ + count_, keys_ + index);
    std::copy(rows_ + index + 1, rows_ + count_, rows_ + index);
    keys_[--count_] = kNoKey;
    return row;
  }

  void assign(std::span<const InlineEntry> entries) {
    std::fill_n(keys_, kSize, kNoKey);
    for (count_ = 0; count_ < entries.size(); count_++) {
      keys_[count_] = entries[count_].key();
      rows_[count_] = entries[count_].row;
    }
  }

  template <typename Call>
  bool visit(Key low, Call call) const {
    for (size_t at = low > 0 ? Search::count_below(keys_, low) : 0; at < count_; at++) {
      if (!call(InlineEntry{keys_[at], rows_[at]})) return false;
    }
    return true;
  }

 private:
  Key keys_[kSize];
  const Row* rows_[kSize] = {};
  size_t count_ = 0;
};

template <typename Leaf>
void enter(const std::string& name, Entrants& entrants) {
  entrants.push_back(
      {name + ", " + std::to_string(Leaf::kCapacity), make<TPlusTree<InlineEntry, Leaf>>});
}

}  // namespace

void enter_layouts(Family family, Entrants& entrants) {
  if (family != Family::kLayout) return;
  enter<VirtualTree<63>>("virtual tree", entrants);
  for_each_search<64>([&]<typename Search>(Search, const char* name) {
    enter<PackedKeys<64, Search>>(name, entrants);
  });
  enter<PackedKeys<32, mmrel::PortableSearch>>("eight-way", entrants);
}

}  // namespace study
