// The rivals that libraries provide.
#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_map.h>

#include <boost/container/flat_map.hpp>
#include <boost/container/map.hpp>
#include <unordered_map>

#include "contender.h"
#include "pool.h"

namespace study {
namespace {

template <typename Map>
class Library {
 public:
  bool insert(const Row* row) { return map_.try_emplace(row->key, row).second; }

  const Row* find(Key key) const {
    const auto found = map_.find(key);
    return found != map_.end() ? found->second : nullptr;
  }

  const Row* erase(Key key) {
    const auto found = map_.find(key);
    if (found == map_.end()) return nullptr;
    const Row* row = found->second;
    map_.erase(found);
    return row;
  }

  size_t bytes() const { return pool_.bytes(); }

 protected:
  Pool pool_;
  // The pool frees the nodes, far sooner than the map would.
  Map& map_ = *new (pool_.allocate(sizeof(Map))) Map(typename Map::allocator_type(pool_));
};

template <typename Map>
struct Ordered : Library<Map> {
  uint64_t sum(Range range) const {
    uint64_t sum = 0;
    const auto end = this->map_.end();
    for (auto at = this->map_.lower_bound(range.low); at != end && at->first <= range.high; ++at) {
      sum += address_of(at->second);
    }
    return sum;
  }
};

template <typename Map>
struct Hashed : Library<Map> {
  uint64_t sum_all() const {
    uint64_t sum = 0;
    for (const auto& [key, row] : this->map_) sum += address_of(row);
    return sum;
  }
};

using Allocator = PoolAllocator<std::pair<const Key, const Row*>>;

template <typename Less>
using FlatMap =
    boost::container::flat_map<Key, const Row*, Less, PoolAllocator<std::pair<Key, const Row*>>>;

// It is built by sorting, as the thesis advises.
template <typename Less>
struct SortedArray : Ordered<FlatMap<Less>> {
  uint64_t load(std::span<const Row> rows) {
    auto pairs = this->map_.extract_sequence();
    pairs.reserve(rows.size() + rows.size() / 64);
    for (const Row& row : rows) pairs.emplace_back(row.key, &row);
    std::ranges::sort(pairs, {}, &std::pair<Key, const Row*>::first);
    this->map_.adopt_sequence(boost::container::ordered_unique_range, std::move(pairs));
    return this->sum({0, kNoKey});
  }
};

template <typename Less>
using AvlTree =
    Ordered<boost::container::map<Key, const Row*, Less, Allocator,
                                  boost::container::tree_assoc_options_t<
                                      boost::container::tree_type<boost::container::avl_tree>>>>;

// Abseil's B-tree, set up as the thesis's: 52 entries a node, and a three-way binary search. Its
// public class fixes the size of a node.
constexpr int kBytesOf52Entries = 16 + 52 * sizeof(InlineEntry);
template <typename Compare>
using BTree = Ordered<absl::container_internal::btree_map_container<
    absl::container_internal::btree<absl::container_internal::map_params<
        Key, const Row*, Compare, Allocator, kBytesOf52Entries, false>>>>;

struct ThreeWay {
  absl::weak_ordering operator()(Key a, Key b) const {
    if (a < b) return absl::weak_ordering::less;
    return a == b ? absl::weak_ordering::equivalent : absl::weak_ordering::greater;
  }
};

struct Hasher {
  size_t operator()(Key key) const noexcept { return hash_of(key); }
};

// Chained bucket hashing is static, so it is told its size.
template <typename Equal, size_t kChainLength>
struct Chained : Hashed<std::unordered_map<Key, const Row*, Hasher, Equal, Allocator>> {
  void expect(size_t rows) {
    this->map_.max_load_factor(2 * kChainLength);
    this->map_.rehash(rows / kChainLength);
  }
};

template <typename Compare>
struct Counting {
  auto operator()(Key a, Key b) const {
    comparisons++;
    return Compare()(a, b);
  }
};

// Abseil chooses its fastest node search only for this very type.
using Less = std::less<Key>;  // NOLINT(modernize-use-transparent-functors)
using AbseilTree = Ordered<absl::btree_map<Key, const Row*, Less, Allocator>>;
using AbseilHash =
    Hashed<absl::flat_hash_map<Key, const Row*, absl::Hash<Key>, std::equal_to<>, Allocator>>;

}  // namespace

void enter_libraries(Family family, Entrants& entrants) {
  if (family == Family::kOrdered) {
    entrants.push_back({"absl::btree_map", make<AbseilTree>});
    entrants.push_back({"B-tree", make<BTree<ThreeWay>>});
    entrants.push_back({"AVL tree", make<AvlTree<Less>>});
    entrants.push_back({"sorted array", make<SortedArray<Less>>, Updates::kLinear});
  } else if (family == Family::kHashed) {
    entrants.push_back({"absl::flat_hash_map", make<AbseilHash>});
    entrants.push_back({"chained hashing", make<Chained<std::equal_to<>, 1>>});
  } else if (family == Family::kCounting) {
    entrants.push_back({"B-tree", make<BTree<Counting<ThreeWay>>>});
    entrants.push_back({"AVL tree", make<AvlTree<Counting<Less>>>});
    entrants.push_back({"sorted array", make<SortedArray<Counting<Less>>>});
    entrants.push_back({"chained hashing", make<Chained<Counting<std::equal_to<>>, 2>>});
  }
}

}  // namespace study
