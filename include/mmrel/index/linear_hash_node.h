// The nodes of a LinearHash, and where its buckets are.
#pragma once

#include <algorithm>

#include "mmrel/index/linear_hash.h"

namespace mmrel {

inline constexpr size_t kEntriesOfChainNode = 9;
// What a chain keeps of one code.
inline constexpr size_t kMostEqualCodes = 8;

// Every node of a chain but the last is full. The first node's latch covers them all.
struct LinearHash::Node {
  Latch latch;
  uint32_t count = 0;
  HashCode codes[kEntriesOfChainNode] = {};
  Node* next = nullptr;
  FieldRef refs[kEntriesOfChainNode] = {};
};

// In a chain, this reference says that its code has a crowd.
inline constexpr FieldRef kCrowdMark = std::bit_cast<FieldRef>(uint64_t{0});

// The first pages are small, so that a small table is.
inline constexpr size_t kBucketsOfSmallPage = 8;
inline constexpr size_t kBucketsOfPage = 256;

constexpr size_t buckets_in_page_of(size_t bucket) {
  return bucket < kBucketsOfPage ? kBucketsOfSmallPage : kBucketsOfPage;
}

constexpr size_t page_of(size_t bucket) {
  return bucket < kBucketsOfPage
             ? bucket / kBucketsOfSmallPage
             : kBucketsOfPage / kBucketsOfSmallPage - 1 + bucket / kBucketsOfPage;
}

// A code's low bits choose its bucket: one bit fewer, if that bucket has not been split off yet.
inline size_t bucket_of(HashCode code, size_t bucket_count) {
  const size_t mask = ~size_t{0} >> std::countl_zero(bucket_count);
  const size_t number = static_cast<size_t>(code) & mask;
  return number < bucket_count ? number : number & (mask >> 1);
}

inline LinearHash::Node& LinearHash::bucket(size_t number) const {
  static_assert(sizeof(Node) * kBucketsOfPage == kFrameSize);
  Node* page = racy_load(pages_.load(std::memory_order_acquire)->begin()[page_of(number)]);
  return page[number & (buckets_in_page_of(number) - 1)];
}

// A place in a crowd: before its first entry, or after a given one.
class CrowdProbe final : public Probe {
 public:
  CrowdProbe(HashCode code, const std::byte* after) : after_(after) {
    low = high = prefix_of(code, after);
    ties = true;
  }

  static uint64_t prefix_of(HashCode code, const std::byte* address) {
    return static_cast<uint64_t>(code) << 32 |
           std::bit_cast<uintptr_t>(address) >> (kAddressBits - 32);
  }
  static HashCode code_of(uint64_t prefix) { return static_cast<HashCode>(prefix >> 32); }

  Side side_of(Entry entry, const Position& /*source*/) override {
    return std::greater()(entry.ref.address(), after_) ? Side::kAfter : Side::kBefore;
  }

 private:
  const std::byte* after_;
};

}  // namespace mmrel
