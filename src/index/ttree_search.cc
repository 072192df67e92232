// The T Tree's read side. Nothing here takes a latch.
#include <algorithm>
#include <cassert>

#include "mmrel/index/node_search.h"
#include "mmrel/index/ttree.h"

namespace mmrel {
namespace {

// Fetches all cache lines of the node in parallel, instead of one by one as the search reaches
// them.
[[gnu::always_inline]] inline void prefetch_body(const NodeBody* body) {
#pragma GCC unroll 32
  for (size_t offset = 0; offset < sizeof(NodeBody); offset += 64)
    __builtin_prefetch(reinterpret_cast<const std::byte*>(body) + offset);
}

[[gnu::always_inline]] inline void prefetch_node(const TNode* node) {
  prefetch_body(racy_load(node->body));
}

[[gnu::always_inline]] inline void prefetch_target(TTreeGuide::Target target) {
  __builtin_prefetch(target.node);
  prefetch_body(target.body);
}

Position start_of(TNode* node) {
  const LatchVersion version = node->latch.read_begin();
  racy_load(node->block)->note_access();
  return {node, version, 0, std::min<uint32_t>(racy_load(node->count), kNodeCapacity),
          racy_load(node->body)};
}

Side side_of(const Position& position, size_t index, Probe& probe) {
  const Entry entry = position.entry(index);
  if (!position.valid()) return Side::kStale;
  if (entry.prefix < probe.low) return Side::kBefore;
  return probe.ties && entry.prefix <= probe.high ? probe.side_of(entry, position) : Side::kAfter;
}

Side side_of_least(TNode* node, Probe& probe) {
  const Position start = start_of(node);
  return start.count > 0 ? side_of(start, 0, probe) : Side::kStale;
}

// Where prefixes tie, each level reads a node. Both candidates are fetched during the comparison.
void prefetch_children(const NodeHead& head) {
  for (NodeHead* const& link : head.children) {
    const NodeHead* child = racy_load(link);
    if (child == nullptr) continue;
    const NodeBody* body = racy_load(racy_load(child->node)->body);
    __builtin_prefetch(body->prefixes);
    __builtin_prefetch(body->refs);
  }
}

// The entries in [begin, end) are those that the prefixes leave undecided.
struct Ties {
  uint32_t begin;
  uint32_t end;
};

Ties find_ties(const Position& position, const Probe& probe) {
  const auto below = [&](uint64_t key) {
    return std::min(
        static_cast<uint32_t>(PortableSearch::count_below(position.body->prefixes, key)),
        position.count);
  };
  const uint32_t begin = below(probe.low);
  if (!probe.ties || begin == position.count || position.entry(begin).prefix > probe.high) {
    return {begin, begin};
  }
  return {begin,
          std::max(begin, probe.high == UINT64_MAX ? position.count : below(probe.high + 1))};
}

// Narrows the ties by asking about one of them. False if the position is stale.
bool narrow(const Position& position, Ties& ties, uint32_t index, Probe& probe) {
  assert(ties.begin <= index && index < ties.end);
  const Side side = side_of(position, index, probe);
  if (side == Side::kBefore) ties.begin = index + 1;
  if (side == Side::kAfter) ties.end = index;
  return side != Side::kStale;
}

std::optional<uint32_t> bisect(const Position& position, Ties ties, Probe& probe) {
  while (ties.begin < ties.end) {
    // Whichever way the answer goes, the next key is then on its way from memory.
    const uint32_t quarter = (ties.end - ties.begin) / 4;
    probe.prefetch(position.entry(ties.begin + quarter).ref);
    probe.prefetch(position.entry(ties.end - 1 - quarter).ref);
    if (!narrow(position, ties, (ties.begin + ties.end) / 2, probe)) return std::nullopt;
  }
  return position.valid() ? std::optional(ties.begin) : std::nullopt;
}

// Entries tried one by one before bisecting. Most ranges end after one entry, or not in this node.
constexpr int kNearProbes = 2;

}  // namespace

TNode* TTree::descend(Probe& probe) const {
  const NodeHead* bounding = first_->head;
  const NodeHead* head = racy_load(anchor_node_.parent);
  const uint64_t low = probe.low;
  const uint64_t tie_span = probe.ties ? probe.high - low : 0;
  const bool ties = probe.ties;

  for (int depth = 0; head != nullptr && depth < kMaxDescentDepth; depth++) {
    const uint64_t least = racy_load(head->least_prefix);
    bool before = least < low;
    if (ties && least - low <= tie_span) {
      prefetch_children(*head);
      before = side_of_least(racy_load(head->node), probe) == Side::kBefore;
    }
    bounding = before ? head : bounding;
    head = racy_load(head->children[before ? 1 : 0]);
  }
  return racy_load(bounding->node);
}

// Most seeks end between two entries of the guide's node. That path is kept short and free of
// calls, so that the CPU gets on with the caller's next work while the node is on its way from
// memory.
template <typename Search>
Position TTree::seek_with(Probe& probe) const {
  const TTreeGuide::Target target = guide_.find<Search>(probe.low, probe.ties ? probe.high : 0);
  TNode* node = target.node;
  if (node != nullptr) prefetch_target(target);
  if (node == nullptr || probe.ties) return seek_from(node, probe);
  Position position{node, node->latch.last_version(), 0, racy_load(node->count), target.body};
  // The CPU guesses that the body has not moved, and searches it while the node is on its way.
  if (racy_load(node->body) != target.body) return seek_from(node, probe);
  position.index = static_cast<uint32_t>(Search::count_below(position.body->prefixes, probe.low));
  const bool inside = position.index > 0 && position.index < position.count;
  if (!inside || !position.valid()) return seek_from(node, probe);
  racy_load(node->block)->note_use();
  return position;
}

#if defined(__x86_64__)
[[gnu::flatten]] MMREL_AVX512 Position TTree::seek_with_avx512(Probe& probe) const {
  return seek_with<Avx512Search>(probe);
}
#endif

Position TTree::seek(Probe& probe) const {
  assert(!probe.ties || probe.low <= probe.high);
  assert(!lock_order::holds_any_from(LockRank::kTreeNode));
#if defined(__x86_64__)
  if (Avx512Search::available()) return seek_with_avx512(probe);
#endif
  return seek_with<PortableSearch>(probe);
}

void TTree::prefetch(uint64_t prefix) const {
  const TTreeGuide::Target target = guide_.find<PortableSearch>(prefix, 0);
  if (target.node != nullptr) prefetch_target(target);
}

void TTree::prefetch_neighbour(const Position& position, Side side) {
  const TNode* node =
      racy_load(side == Side::kAfter ? position.node->next : position.node->previous);
  if (node != nullptr) prefetch_node(node);
}

[[gnu::noinline]] Position TTree::seek_from(TNode* node, Probe& probe) const {
  if (node == nullptr) node = descend(probe);
  for (int steps_right = 0;;) {
    prefetch_node(node);
    Position position = start_of(node);
    const bool in_use = racy_load(node->in_use);
    TNode* next = racy_load(node->next);
    const std::optional<uint32_t> index = bisect(position, find_ties(position, probe), probe);
    if (!index) continue;
    if (!in_use || (*index == 0 && node != first_)) {
      node = descend(probe);
      continue;
    }

    position.index = *index;
    racy_load(node->block)->note_use();
    if (*index < position.count || next == nullptr) return position;
    prefetch_node(next);
    const Side side = side_of_least(next, probe);
    if (side == Side::kStale || !position.valid()) continue;
    if (side == Side::kAfter) return position;
    // After two steps to the right, assume that the guide was far off, and descend instead.
    node = ++steps_right == 2 ? descend(probe) : next;
  }
}

Step TTree::step_right(Position& position) {
  TNode* next = racy_load(position.node->next);
  if (next == nullptr) return position.valid() ? Step::kAtEnd : Step::kStale;
  prefetch_node(next);
  const Position start = start_of(next);
  if (!position.valid()) return Step::kStale;
  position = start;
  return Step::kMoved;
}

// A node's version does not cover its link to the left, so this checks that the node on the left
// links back.
Step TTree::step_left(Position& position) {
  TNode* previous = racy_load(position.node->previous);
  if (previous == nullptr) return position.valid() ? Step::kAtEnd : Step::kStale;
  prefetch_node(previous);
  Position end = start_of(previous);
  end.index = end.count;
  const bool adjacent = racy_load(previous->in_use) && racy_load(previous->next) == position.node;
  if (!adjacent || !end.valid() || !position.valid()) return Step::kStale;
  position = end;
  return Step::kMoved;
}

std::optional<uint32_t> TTree::reach_right(const Position& position, Probe& probe) {
  Ties ties = find_ties(position, probe);
  ties = {std::max(ties.begin, position.index), std::max(ties.end, position.index)};
  for (int asked = 0; asked <= kNearProbes && ties.begin < ties.end; asked++) {
    const uint32_t index = asked < kNearProbes ? ties.begin : ties.end - 1;
    if (!narrow(position, ties, index, probe)) return std::nullopt;
  }
  return bisect(position, ties, probe);
}

std::optional<uint32_t> TTree::reach_left(const Position& position, Probe& probe) {
  Ties ties = find_ties(position, probe);
  ties = {std::min(ties.begin, position.index), std::min(ties.end, position.index)};
  for (int asked = 0; asked <= kNearProbes && ties.begin < ties.end; asked++) {
    const uint32_t index = asked < kNearProbes ? ties.end - 1 : ties.begin;
    if (!narrow(position, ties, index, probe)) return std::nullopt;
  }
  return bisect(position, ties, probe);
}

}  // namespace mmrel
