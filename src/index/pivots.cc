#include "mmrel/index/pivots.h"

#include <cassert>

namespace mmrel {
namespace {

// The position byte of a key that shares no more with either pivot than the two do with each other.
// Lower values mean that it shares more with the lower pivot, and higher values with the upper.
constexpr uint64_t kBetween = 127;
constexpr size_t kMostShared = 126;

// The tree's depth after a build: with a sample, and with all keys of a small index.
constexpr unsigned kSampledDepth = 10;
constexpr unsigned kUnsampledDepth = 8;
// New keys take it deeper than the latter until it has this much memory, and most deeply between
// long beginnings.
constexpr size_t kBytesForDeepPivots = size_t{64} << 10;
constexpr unsigned kGrownDepth = 10;
constexpr unsigned kMaxDepth = 16;
constexpr size_t kLongBeginning = 4;
static_assert(((NormalizedKey::kLongest + 3) << kSampledDepth) + 2 * kBytesForDeepPivots <
              Pivots::kMaxSavedSize);

// The keys of a sample are further apart than the index's, so they should differ in fewer bits.
constexpr unsigned kSpareBits = 12;
// A key that a sample has this often is worth a pivot, which makes its prefix decisive.
constexpr size_t kFrequent = 4;

// How a gap is saved. A pivot's tag is followed by its size, its bytes and its two gaps.
constexpr std::byte kSavedOpen{0};
constexpr std::byte kSavedClosed{1};
constexpr std::byte kSavedPivot{2};

uint64_t word_at(const std::byte* bytes) {
  return __builtin_bswap64(load_unaligned<uint64_t>(bytes));
}

// The first place from `from` to `end` where the strings differ. Reads a word beyond `end`.
size_t first_difference(const std::byte* a, const std::byte* b, size_t from, size_t end) {
  for (size_t at = from; at < end; at += 8) {
    const uint64_t difference = load_unaligned<uint64_t>(a + at) ^ load_unaligned<uint64_t>(b + at);
    if (difference != 0) return std::min<size_t>(at + std::countr_zero(difference) / 8, end);
  }
  return std::max(from, end);
}

size_t count_shared(Bytes a, Bytes b) {
  return static_cast<size_t>(std::ranges::mismatch(a, b).in1 - a.begin());
}

NormalizedKey normalized(Bytes bytes) {
  NormalizedKey key;
  key.add_fixed(bytes, SortDirection::kAscending);
  key.finish();
  return key;
}

bool skip_saved(Bytes& saved, unsigned depth) {
  if (saved.empty()) return false;
  if (saved[0] == kSavedOpen || saved[0] == kSavedClosed) {
    saved = saved.subspan(1);
    return true;
  }
  if (saved[0] != kSavedPivot || depth == kMaxDepth || saved.size() < 2) return false;
  const auto size = static_cast<size_t>(saved[1]);
  if (size > NormalizedKey::kLongest || size > saved.size() - 2) return false;
  saved = saved.subspan(2 + size);
  if (!skip_saved(saved, depth + 1)) return false;
  return skip_saved(saved, depth + 1);
}

}  // namespace

// The pivot's bytes follow the node, and then a word of zeros.
struct Pivots::Node {
  uint64_t word;  // the first eight bytes that the keys of its gap do not all share
  std::atomic<Link> children[2];
  uint8_t common[2];  // Gap::common of each child
  uint8_t size;

  static Node* at(Link link) { return link > kClosed ? std::bit_cast<Node*>(link) : nullptr; }
  static size_t size_for(size_t size) { return align_up(sizeof(Node) + size + 8, 16); }
  const std::byte* data() const { return reinterpret_cast<const std::byte*>(this + 1); }
  Bytes bytes() const { return {data(), size}; }

  // The key must have the pivot's bytes before `from`.
  bool is_at_most(const std::byte* key, size_t from) const {
    const size_t at = first_difference(key, data(), from, size);
    return at >= size || key[at] > data()[at];
  }
};

// The keys from one pivot to below the next. Either pivot may be null.
struct Pivots::Gap {
  const Node* lower = nullptr;
  const Node* upper = nullptr;
  size_t common = 0;  // the number of bytes that both begin with
  unsigned depth = 0;
  uint64_t path = 0;  // aligned to the bottom

  Gap side_of(const Node& node, size_t side) const {
    return {side != 0 ? &node : lower, side != 0 ? upper : &node, node.common[side], depth + 1,
            path * 2 + side};
  }

  uint64_t least() const { return path << 1 << (63 - depth); }
  uint64_t greatest() const { return least() | ~uint64_t{0} >> depth; }

  // A key's prefix, which stands for its first `covered` bytes.
  struct Coded {
    uint64_t prefix;
    size_t shared;  // with a pivot
    size_t covered;
  };

  Coded code(const NormalizedKey& key) const {
    const std::byte* bytes = key.data();
    const auto shared_with = [&](const Node* pivot) {
      return pivot != nullptr ? first_difference(bytes, pivot->data(), common, pivot->size) : 0;
    };
    const size_t with_lower = shared_with(lower);
    if (lower != nullptr && with_lower == lower->size && word_at(bytes + with_lower) == 0)
      return {least(), with_lower, with_lower + 8};

    const size_t with_upper = shared_with(upper);
    const size_t more = std::min(std::max({with_lower, with_upper, common}) - common, kMostShared);
    const uint64_t position = with_lower > common ? kBetween - more : kBetween + more;
    const uint64_t rest = position << 56 | word_at(bytes + common + more) >> 8;
    return {least() | rest >> depth, common + more, common + more + (56 - depth) / 8};
  }

  // Whether the prefixes would tell the index's keys apart, to judge by a sorted sample.
  bool suits(std::span<const Bytes> sample) const {
    std::optional<uint64_t> last;
    for (size_t first = 0, end = 0; first < sample.size(); first = end) {
      while (end < sample.size() && std::ranges::equal(sample[end], sample[first])) end++;
      const Coded coded = code(normalized(sample[first]));
      const size_t size = sample[first].size();
      if (std::exchange(last, coded.prefix >> kSpareBits) == coded.prefix >> kSpareBits ||
          (end - first >= kFrequent && coded.covered < size && size < NormalizedKey::kLongest)) {
        return false;
      }
    }
    return true;
  }
};

// Where a search for a key has ended.
struct Pivots::Place {
  Gap gap;
  const std::atomic<Link>* link;
  Gap::Coded coded;
  bool is_final;  // or else the key's prefix may be any in the gap

  PrefixRange range(const NormalizedKey& key) const {
    if (!is_final) return {gap.least(), gap.greatest(), false};
    return {coded.prefix, coded.prefix, coded.covered >= key.bytes().size() && key.decisive()};
  }
};

[[gnu::always_inline]] inline Pivots::Place Pivots::find(const NormalizedKey& key) const {
  Gap gap;
  const std::atomic<Link>* link = &root_;
  Link state = link->load(std::memory_order_acquire);
  // The side is an index rather than a branch, which would be mispredicted at every other level.
  const Node* bounds[2] = {};
  while (const Node* node = Node::at(state)) {
    const uint64_t word = word_at(key.data() + gap.common);
    size_t side = word > node->word ? 1 : 0;
    if (word == node->word) side = node->is_at_most(key.data(), gap.common + 8) ? 1 : 0;
    bounds[side] = node;
    gap = {nullptr, nullptr, node->common[side], gap.depth + 1, gap.path * 2 + side};
    link = &node->children[side];
    state = link->load(std::memory_order_acquire);
  }
  gap.lower = bounds[1];
  gap.upper = bounds[0];
  const Gap::Coded coded = gap.code(key);
  return {gap, link, coded, state == kClosed || coded.prefix == gap.least()};
}

PrefixRange Pivots::range_of(const NormalizedKey& key) const { return find(key).range(key); }

PrefixRange Pivots::range_beginning_with(NormalizedKey& key) const {
  const size_t size = key.bytes().size();
  const PrefixRange least = range_of(key);
  key.pad_with_ones();
  const Place greatest = find(key);
  return {least.low(), greatest.range(key).high(),
          least.decisive() && greatest.is_final && greatest.coded.covered >= size};
}

bool Pivots::is_settled_by(const NormalizedKey& key) const {
  const Place place = find(key);
  const Node* upper = place.gap.upper;
  const size_t with_upper = upper != nullptr ? count_shared(key.bytes(), upper->bytes()) : 0;
  return place.is_final && std::max(place.coded.shared, with_upper) + 8 < key.bytes().size();
}

PrefixRange Pivots::admit(const NormalizedKey& key) {
  for (;;) {
    const Place place = find(key);
    if (place.is_final) return place.range(key);
    const Node* node = deserves_pivot(place) ? make_node(place.gap, key.bytes()) : nullptr;
    const Link link = node != nullptr ? std::bit_cast<Link>(node) : kClosed;
    Link expected = kOpen;
    if (!const_cast<std::atomic<Link>*>(place.link)->compare_exchange_strong(expected, link))
      release(link);
  }
}

// A gap at the edge of keys with one long beginning may still get keys with another, which would
// all tie if it were closed. The outermost gaps are left alone, since ascending keys all go there.
bool Pivots::deserves_pivot(const Place& place) const {
  const Gap& gap = place.gap;
  if (gap.depth < kUnsampledDepth) return true;
  if (gap.depth == kMaxDepth || bytes() >= kBytesForDeepPivots) return false;
  if (gap.depth < kGrownDepth) return true;
  return gap.lower != nullptr && gap.upper != nullptr &&
         std::max<size_t>({place.coded.shared, gap.lower->common[0], gap.upper->common[1]}) >=
             gap.common + kLongBeginning;
}

// Both of the node's gaps are open. Null when memory is full.
Pivots::Node* Pivots::make_node(const Gap& gap, Bytes pivot) {
  assert(pivot.size() <= NormalizedKey::kLongest);
  const size_t size = std::max(pivot.size(), gap.common);
  void* block = account_.allocate(Node::size_for(size), Urgency::kWithinLimit);
  if (block == nullptr) return nullptr;
  bytes_ += Node::size_for(size);
  auto* node = new (block) Node{0, {kOpen, kOpen}, {}, static_cast<uint8_t>(size)};
  auto* bytes = reinterpret_cast<std::byte*>(node + 1);
  std::fill(std::ranges::copy(pivot, bytes).out, bytes + size + 8, std::byte{0});
  node->word = word_at(bytes + gap.common);
  for (size_t side = 0; const Node* other : {gap.lower, gap.upper}) {
    node->common[side++] =
        static_cast<uint8_t>(other != nullptr ? count_shared(other->bytes(), node->bytes()) : 0);
  }
  return node;
}

void Pivots::choose(std::span<const Bytes> keys) {
  if (!is_untouched()) return;
  const Link root = cut({}, keys, keys.size() >= kSampleSize);
  Link expected = kOpen;
  if (!root_.compare_exchange_strong(expected, root)) return release(root);
  note_reach();
}

// Cuts the gap at the median of its keys, and so on. With a sample it stops as soon as the prefixes
// are good enough, since each level costs every search some time. A small index is cut as far as
// it goes, because nothing is known about the keys that it will get.
Pivots::Link Pivots::cut(const Gap& gap, std::span<const Bytes> keys, bool is_sample) {
  const bool is_last_level = gap.depth == (is_sample ? kSampledDepth : kUnsampledDepth);
  while (!keys.empty() && gap.code(normalized(keys[0])).prefix == gap.least())
    keys = keys.subspan(1);
  if (!is_sample && keys.empty()) return kOpen;
  if (is_last_level || (is_sample && gap.suits(keys))) return kClosed;

  // What tells the median from its neighbours is enough, and keeps reach() short.
  const size_t middle = keys.size() / 2;
  Bytes pivot = keys[middle];
  if (is_sample) {
    const size_t shared =
        std::max(count_shared(pivot, keys[middle - 1]),
                 middle + 1 < keys.size() ? count_shared(pivot, keys[middle + 1]) : 0);
    pivot = pivot.first(std::min(shared + 1, pivot.size()));
  }
  Node* node = make_node(gap, pivot);
  if (node == nullptr) return kClosed;
  const auto upper = std::ranges::partition_point(
      keys, [&](Bytes key) { return !node->is_at_most(normalized(key).data(), 0); });
  node->children[0] = cut(gap.side_of(*node, 0), {keys.begin(), upper}, is_sample);
  node->children[1] = cut(gap.side_of(*node, 1), {upper, keys.end()}, is_sample);
  return std::bit_cast<Link>(node);
}

void Pivots::note_reach() { reach_ = std::min(reach_of(root_), NormalizedKey::kLongest); }

size_t Pivots::reach_of(Link link) {
  const Node* node = Node::at(link);
  if (node == nullptr) return link == kOpen ? NormalizedKey::kLongest : 8;
  return std::max(
      {node->size + size_t{8}, reach_of(node->children[0]), reach_of(node->children[1])});
}

void Pivots::release(Link link) {
  Node* node = Node::at(link);
  if (node == nullptr) return;
  for (const std::atomic<Link>& child : node->children) release(child);
  bytes_ -= Node::size_for(node->size);
  account_.release(node);
}

void Pivots::save(Vector<std::byte>& stream) const { write(root_, stream); }

void Pivots::write(Link link, Vector<std::byte>& stream) {
  const Node* node = Node::at(link);
  if (node == nullptr) return stream.push_back(link == kOpen ? kSavedOpen : kSavedClosed);
  stream.push_back(kSavedPivot);
  stream.push_back(std::byte{node->size});
  stream.insert(stream.end(), node->data(), node->data() + node->size);
  for (const std::atomic<Link>& child : node->children) write(child, stream);
}

bool Pivots::skip(Bytes& saved) { return skip_saved(saved, 0); }

bool Pivots::restore(Bytes& saved) {
  assert(is_untouched());
  bool is_complete = true;
  root_ = read({}, saved, is_complete);
  note_reach();
  return is_complete;
}

Pivots::Link Pivots::read(const Gap& gap, Bytes& saved, bool& is_complete) {
  if (!is_complete) return kClosed;
  const std::byte tag = saved[0];
  saved = saved.subspan(1);
  if (tag != kSavedPivot) return tag == kSavedOpen ? kOpen : kClosed;
  const Bytes pivot = saved.subspan(1, static_cast<size_t>(saved[0]));
  saved = saved.subspan(1 + pivot.size());
  Node* node = make_node(gap, pivot);
  is_complete = node != nullptr;
  if (node == nullptr) return kClosed;
  for (size_t side = 0; side < 2; side++)
    node->children[side] = read(gap.side_of(*node, side), saved, is_complete);
  return std::bit_cast<Link>(node);
}

}  // namespace mmrel
