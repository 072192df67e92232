// The thesis's three dynamic hash tables. Single-threaded.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "entry.h"
#include "mmrel/index/linear_hash.h"
#include "pool.h"

namespace study {

// A few entries in no order.
template <typename Entry, size_t kSize>
struct HashNode {
  bool full() const { return count == kSize; }
  void add(Entry entry) { entries[count++] = entry; }
  std::span<const Entry> all() const { return {entries, count}; }

  const Row* find(Key key) const {
    for (const Entry& entry : all()) {
      if (entry.key() == key) return entry.row;
    }
    return nullptr;
  }

  const Row* erase(Key key) {
    for (Entry& entry : std::span(entries, count)) {
      if (entry.key() == key) return std::exchange(entry, entries[--count]).row;
    }
    return nullptr;
  }

  uint64_t sum() const {
    uint64_t sum = 0;
    for (const Entry& entry : all()) sum += address_of(entry.row);
    return sum;
  }

  size_t count;
  Entry entries[kSize];
};

// A full node splits, and the directory doubles if it must. Neither shrinks.
template <typename Entry, size_t kNodeSize>
class ExtendibleHashing {
 public:
  ExtendibleHashing() { directory_.push_back(pool_.create<Node>()); }

  bool insert(const Row* row) {
    if (find(row->key) != nullptr) return false;
    while (node_of(row->key).full()) split(row->key);
    node_of(row->key).add(Entry::of(row));
    return true;
  }

  const Row* find(Key key) const { return node_of(key).find(key); }
  const Row* erase(Key key) { return node_of(key).erase(key); }

  uint64_t sum_all() const {
    uint64_t sum = 0;
    for (const Node* node = directory_[0]; node != nullptr; node = node->next) sum += node->sum();
    return sum;
  }

  size_t bytes() const { return pool_.bytes(); }

 private:
  struct Node : HashNode<Entry, kNodeSize> {
    size_t stride = 1;  // between its places in the directory
    Node* next;         // for scans, in the order of allocation
  };

  Node& node_of(Key key) const { return *directory_[hash_of(key) & (directory_.size() - 1)]; }

  void split(Key key) {
    Node& old = node_of(key);
    const size_t bit = old.stride;
    if (bit == directory_.size()) {
      directory_.resize(2 * bit);
      std::copy_n(directory_.begin(), bit, directory_.begin() + bit);
    }
    Node* added = pool_.create<Node>();
    (last_ != nullptr ? last_ : &old)->next = added;
    last_ = added;
    old.stride = added->stride = 2 * bit;
    for (size_t at = (hash_of(key) & (bit - 1)) | bit; at < directory_.size(); at += 2 * bit) {
      directory_[at] = added;
    }
    for (const Entry entry : std::span(old.entries, std::exchange(old.count, 0))) {
      node_of(entry.key()).add(entry);
    }
  }

  Pool pool_;
  std::vector<Node*, PoolAllocator<Node*>> directory_{PoolAllocator<Node*>(pool_)};
  Node* last_ = nullptr;
};

// The buckets of a linear hash table. They have a pool to themselves, in which they lie end to end,
// so that growth copies nothing.
template <typename Bucket>
class LinearDirectory {
 public:
  Bucket& of(Key key) const { return buckets_[count_.bucket_of(mmrel::HashCode{hash_of(key)})]; }
  std::span<Bucket> all() const { return {buckets_, count_.value()}; }

  // Each returns the bucket whose entries must now be placed anew.
  Bucket grow() {
    const size_t count = count_.value();
    if (count * kSizeOf<Bucket> == pool_.bytes()) pool_.create<Bucket>();
    count_ = mmrel::BucketCount(count + 1);
    return std::exchange(buckets_[count - std::bit_floor(count)], {});
  }

  Bucket shrink() {
    count_ = mmrel::BucketCount(count_.value() - 1);
    return std::exchange(buckets_[count_.value()], {});
  }

 private:
  Pool pool_;
  Bucket* buckets_ = pool_.create<Bucket>();
  mmrel::BucketCount count_{1};
};

// Litwin's: buckets of 8 entries, overflow nodes of 4, and 70% of all that room in use.
template <typename Entry>
class LinearHashing {
 public:
  bool insert(const Row* row) {
    if (find(row->key) != nullptr) return false;
    place(Entry::of(row));
    if (++count_ * 100 > room() * kPercentUsed) place_anew(directory_.grow());
    return true;
  }

  const Row* find(Key key) const {
    const Bucket& bucket = directory_.of(key);
    const Row* row = bucket.find(key);
    for (const Overflow* node = bucket.next; row == nullptr && node != nullptr; node = node->next) {
      row = node->find(key);
    }
    return row;
  }

  const Row* erase(Key key) {
    Bucket& bucket = directory_.of(key);
    const Row* row = bucket.erase(key);
    for (Overflow** link = &bucket.next; row == nullptr && *link != nullptr;) {
      row = (*link)->erase(key);
      if ((*link)->count > 0) {
        link = &(*link)->next;
      } else {
        pool_.destroy(std::exchange(*link, (*link)->next));
      }
    }
    if (row != nullptr && --count_ * 100 < room() * kPercentUsed && directory_.all().size() > 1) {
      place_anew(directory_.shrink());
    }
    return row;
  }

  uint64_t sum_all() const {
    uint64_t sum = 0;
    for (const Bucket& bucket : directory_.all()) {
      sum += bucket.sum();
      for (const Overflow* node = bucket.next; node != nullptr; node = node->next) {
        sum += node->sum();
      }
    }
    return sum;
  }

  size_t bytes() const { return pool_.bytes() + directory_.all().size_bytes(); }

 private:
  static constexpr size_t kBucketSize = 8;
  static constexpr size_t kOverflowSize = 4;
  static constexpr size_t kPercentUsed = 70;

  struct Overflow : HashNode<Entry, kOverflowSize> {
    Overflow* next;
  };

  struct Bucket : HashNode<Entry, kBucketSize> {
    Overflow* next;
  };

  size_t room() const {
    return directory_.all().size() * kBucketSize + pool_.bytes() / sizeof(Overflow) * kOverflowSize;
  }

  void place(Entry entry) {
    Bucket& bucket = directory_.of(entry.key());
    if (!bucket.full()) return bucket.add(entry);
    Overflow** link = &bucket.next;
    while (*link != nullptr && (*link)->full()) link = &(*link)->next;
    if (*link == nullptr) *link = pool_.create<Overflow>();
    (*link)->add(entry);
  }

  void place_anew(Bucket bucket) {
    for (const Entry entry : bucket.all()) place(entry);
    while (bucket.next != nullptr) {
      for (const Entry entry : bucket.next->all()) place(entry);
      pool_.destroy(std::exchange(bucket.next, bucket.next->next));
    }
  }

  Pool pool_;
  LinearDirectory<Bucket> directory_;
  size_t count_ = 0;
};

// Lehman's: chains of single entries, kept at an average length.
template <typename Entry, size_t kChainLength>
class ModifiedLinearHashing {
 public:
  bool insert(const Row* row) {
    if (find(row->key) != nullptr) return false;
    Node* node = pool_.create<Node>();
    node->entry = Entry::of(row);
    place(node);
    if (++count_ > directory_.all().size() * kChainLength) place(directory_.grow());
    return true;
  }

  const Row* find(Key key) const {
    const Node* node = *link_to(key);
    return node != nullptr ? node->entry.row : nullptr;
  }

  const Row* erase(Key key) {
    Node** link = link_to(key);
    if (*link == nullptr) return nullptr;
    const Row* row = (*link)->entry.row;
    pool_.destroy(std::exchange(*link, (*link)->next));
    if (--count_ < (directory_.all().size() - 1) * kChainLength) place(directory_.shrink());
    return row;
  }

  uint64_t sum_all() const {
    uint64_t sum = 0;
    for (const Node* node : directory_.all()) {
      for (; node != nullptr; node = node->next) sum += address_of(node->entry.row);
    }
    return sum;
  }

  size_t bytes() const { return pool_.bytes() + directory_.all().size_bytes(); }

 private:
  struct Node {
    Entry entry;
    Node* next;
  };

  Node** link_to(Key key) const {
    Node** link = &directory_.of(key);
    while (*link != nullptr && (*link)->entry.key() != key) link = &(*link)->next;
    return link;
  }

  void place(Node* chain) {
    while (chain != nullptr) {
      Node* node = std::exchange(chain, chain->next);
      node->next = std::exchange(directory_.of(node->entry.key()), node);
    }
  }

  Pool pool_;
  LinearDirectory<Node*> directory_;
  size_t count_ = 0;
};

}  // namespace study
