// The nodes of a LinearHash, and where its buckets are.
#pragma once

#include <algorithm>
#include <cassert>
#include <mutex>
#if defined(__SSE2__)
#include <emmintrin.h>
#endif

#include "mmrel/index/linear_hash.h"

namespace mmrel {

inline constexpr size_t kEntriesPerChainNode = 9;
inline constexpr uint32_t kEveryCell = (1U << kEntriesPerChainNode) - 1;
// The most entries of one code in a chain. Further ones go into the code's crowd.
inline constexpr size_t kMaxEqualCodes = 8;

// In a chain, this reference says that its code has a crowd.
inline constexpr KeyRef kCrowdMark = KeyRef::null();

// Every node of a chain but the last is full. The first node's latch covers them all.
struct LinearHash::Node {
  // The code's bit in `elsewhere`. It uses the high bits, since a chain's codes share their low
  // ones.
  static uint32_t bit_of(HashCode code) {
    return uint32_t{1} << (static_cast<uint32_t>(code) >> 27);
  }

  bool may_be_elsewhere(HashCode code) const { return (racy_load(elsewhere) & bit_of(code)) != 0; }

  size_t count() const { return std::bit_width(used); }
  void set_count(size_t count) {
    assert(count <= kEntriesPerChainNode);
    racy_store(used, static_cast<uint16_t>((1U << count) - 1));
  }

  // Bit n says that entry n has the code.
  uint32_t entries_with(HashCode code) const { return cells_with(code) & racy_load(used); }

  // Like entries_with, but the bits of unused cells are arbitrary.
  MMREL_OPTIMISTIC_READ uint32_t cells_with(HashCode code) const {
#if defined(__SSE2__)
    // The third load reaches into the fields after the codes.
    const auto* lanes = reinterpret_cast<const __m128i*>(this);
    const __m128i sought = _mm_set1_epi32(static_cast<int>(code));
    const __m128i first =
        _mm_packs_epi32(_mm_cmpeq_epi32(lanes[0], sought), _mm_cmpeq_epi32(lanes[1], sought));
    const __m128i last = _mm_cmpeq_epi32(lanes[2], sought);
    return static_cast<uint32_t>(_mm_movemask_epi8(_mm_packs_epi16(first, last)));
#else
    uint32_t equal = 0;
    for (size_t at = 0; at < kEntriesPerChainNode; at++) equal |= uint32_t{codes[at] == code} << at;
    return equal;
#endif
  }

  // For a chain's first node: updates `sole` and `elsewhere` for one entry of the chain.
  void summarize(const Node& node, size_t at) {
    assert(latch.is_held() && at < node.count());
    const uint32_t equal = entries_with(node.codes[at]);
    const bool alone = &node == this && equal == 1U << at && refs[at] != kCrowdMark;
    racy_store(sole, static_cast<uint16_t>(alone ? sole | equal : sole & ~equal));
    if (&node != this) racy_store(elsewhere, elsewhere | bit_of(node.codes[at]));
  }

  alignas(16) HashCode codes[kEntriesPerChainNode] = {};
  RankedLatch<LockRank::kHashBucket> latch;
  uint16_t used = 0;  // a bit for each entry
  // In the first node, the bits of the entries whose code has no other entry and no crowd.
  uint16_t sole = 0;
  // In the first node, bit_of each code that is in a later node. A search for a code that is absent
  // then seldom follows the chain.
  uint32_t elsewhere = 0;
  Node* next = nullptr;
  KeyRef refs[kEntriesPerChainNode] = {};
};

// The first pages are small, so that a small table takes little memory.
inline constexpr size_t kBucketsPerSmallPage = 8;
inline constexpr size_t kBucketsPerPage = 256;

constexpr size_t buckets_in_page(size_t page) {
  return page < kBucketsPerPage / kBucketsPerSmallPage ? kBucketsPerSmallPage : kBucketsPerPage;
}

constexpr size_t page_of(size_t bucket) {
  return bucket < kBucketsPerPage
             ? bucket / kBucketsPerSmallPage
             : kBucketsPerPage / kBucketsPerSmallPage - 1 + bucket / kBucketsPerPage;
}

inline LinearHash::Node& LinearHash::bucket(size_t number) const {
  static_assert(sizeof(Node) * kBucketsPerPage == kFrameSize);
  const Page* pages = pages_.load(std::memory_order_acquire)->begin();
  if (number < kBucketsPerPage) [[unlikely]] {
    return racy_load(pages[page_of(number)].buckets)[number % kBucketsPerSmallPage];
  }
  return racy_load(pages[page_of(number)].buckets)[number % kBucketsPerPage];
}

inline LinearHash::PageState& LinearHash::state_of(size_t bucket) const {
  return *pages_.load(std::memory_order_acquire)->begin()[page_of(bucket)].state;
}

inline void LinearHash::note_use(size_t bucket) const {
  Residence& residence = state_of(bucket).residence;
  if (residence.note_use(BlockKind::kEntries) && residence.is_swapped()) [[unlikely]]
    account_.note_miss(&this->bucket(bucket));
}

// A place in a crowd: before its first entry, or after a given one.
class CrowdProbe final : public Probe {
 public:
  CrowdProbe(HashCode code, KeyRef after) : after_(after) {
    low = high = prefix_of(code, after);
    ties = true;
  }

  // The lower half has the top 32 of the 38 bits that a reference uses.
  static uint64_t prefix_of(HashCode code, KeyRef ref) {
    return static_cast<uint64_t>(code) << 32 | static_cast<uint32_t>(ref.bits() >> 6);
  }
  static HashCode code_of(uint64_t prefix) { return static_cast<HashCode>(prefix >> 32); }

  Side side_of(Entry entry, const Position& /*source*/) override {
    return entry.ref > after_ ? Side::kAfter : Side::kBefore;
  }

 private:
  KeyRef after_;
};

template <typename Visit>
void LinearHash::for_each(Visit visit) {
  crowds_.for_each([&](Entry entry) { visit(CrowdProbe::code_of(entry.prefix), entry.ref); });
  for_each_chained(0, 0, [&](HashCode code, KeyRef ref) {
    if (ref != kCrowdMark) visit(code, ref);
  });
}

template <typename Visit>
void LinearHash::for_each_chained(uint32_t ending, unsigned bits, Visit visit) {
  const std::lock_guard guard(resize_latch_);
  const size_t endings = size_t{1} << bits;
  const size_t stride = std::min(endings, std::bit_floor(bucket_count()));
  for (size_t number = ending % stride; number < bucket_count(); number += stride) {
    Node& head = lock_bucket(number);
    for (const Node* node = &head; node != nullptr; node = node->next) {
      for (size_t at = 0; at < node->count(); at++) {
        if ((static_cast<uint32_t>(node->codes[at]) & (endings - 1)) == ending)
          visit(node->codes[at], node->refs[at]);
      }
    }
    head.latch.unlock_unchanged();
  }
}

}  // namespace mmrel
