// Linear hashing's write side: adding and erasing entries, and splitting and merging buckets.
#include <cassert>
#include <mutex>

#include "mmrel/index/linear_hash_node.h"

namespace mmrel {
namespace {

// The directory grows when the average chain is longer than the first, and shrinks when it is
// shorter than the second.
constexpr size_t kMaxAverageChain = 5;
constexpr size_t kMinAverageChain = 2;

// Only one code in this many is counted, so that writers seldom contend for the counter.
constexpr size_t kSampling = 16;
// Enough to catch up on the splits that were skipped while another process held the resize latch.
constexpr size_t kMaxSplitsAtOnce = 2 * kSampling;
constexpr size_t kMaxBuckets = size_t{1} << 28;
constexpr size_t kBucketsPerStep = kEntriesPerEraseStep / (2 * kMaxAverageChain);

// The product mixes in all bits, since a user's hash function may leave the high ones constant.
bool is_sampled(HashCode code) {
  return static_cast<uint32_t>(code) * 0x9E3779B1U <= UINT32_MAX / kSampling;
}

constexpr size_t extra_nodes_for(size_t entries) {
  return entries > 0 ? (entries - 1) / kEntriesPerChainNode : 0;
}

// Calls visit(code, ref) for each entry of a latched chain. Returns their number.
template <typename Node, typename Visit>
size_t for_each_entry(const Node& head, Visit visit) {
  assert(head.latch.is_held());
  size_t count = 0;
  for (const Node* node = &head; node != nullptr; node = node->next) {
    const size_t entries = node->count();
    for (size_t at = 0; at < entries; at++) visit(node->codes[at], node->refs[at]);
    count += entries;
  }
  return count;
}

}  // namespace

// Adds entries at the end of a latched chain, which it extends from a list of spare nodes.
class LinearHash::Appender {
 public:
  Appender(Node& head, Node* spares) : head_(head), last_(&head), spares_(spares) {
    assert(head.latch.is_held());
    while (last_->next != nullptr) last_ = last_->next;
  }

  void operator()(HashCode code, KeyRef ref) {
    if (last_->count() == kEntriesPerChainNode) {
      assert(spares_ != nullptr);
      Node* added = std::exchange(spares_, spares_->next);
      racy_store<Node*>(added->next, nullptr);
      racy_store(last_->next, added);
      last_ = added;
    }
    const size_t at = last_->count();
    racy_store(last_->codes[at], code);
    racy_store(last_->refs[at], ref);
    last_->set_count(at + 1);
    head_.summarize(*last_, at);
  }

 private:
  Node& head_;
  Node* last_;
  Node* spares_;
};

LinearHash::LinearHash(Account& account) : account_(account), crowds_(account) {
  if (add_page(0, Urgency::kEssential)) set_bucket_count(1);
}

LinearHash::~LinearHash() {
  for (size_t number = 0; number < bucket_count(); number++) release_nodes(bucket(number).next);
  Pages* pages = pages_;
  for (size_t page = 0; page < page_count_; page++) account_.release(pages->begin()[page].buckets);
  while (pages != nullptr) account_.release(std::exchange(pages, pages->outgrown));
}

Insertion LinearHash::insert(HashCode code, KeyRef ref, Urgency urgency, const Matches* seen) {
  assert(ref != kCrowdMark);
  assert(seen == nullptr || seen->code == code);
  Node& head = lock_bucket_of(code);
  if (seen != nullptr && (seen->latch != &head.latch || !moves_.unchanged(seen->moves_version) ||
                          head.latch.locked_from() != seen->version)) {
    head.latch.unlock_unchanged();
    return Insertion::kStale;
  }
  const Insertion result = insert_latched(head, code, ref, urgency);
  head.latch.unlock();

  const auto is_too_full = [&] { return chained_entries() > bucket_count() * kMaxAverageChain; };
  if (is_sampled(code) && is_too_full() && resize_latch_.try_lock()) {
    for (size_t splits = 0; splits < kMaxSplitsAtOnce && is_too_full() && split(urgency);) splits++;
    resize_latch_.unlock();
  }
  return result;
}

void LinearHash::reserve(size_t entries, Urgency urgency) {
  const std::lock_guard guard(resize_latch_);
  while (bucket_count() * kMaxAverageChain < entries && split(urgency)) {
  }
}

size_t LinearHash::chained_entries() const { return sampled_entries_ * kSampling; }

// A page moves only once nobody is entering it, and all its latches are free.
LinearHash::Node& LinearHash::lock_bucket(size_t number) {
  PageState& state = state_of(number);
  for (Backoff backoff; (state.entering++ & PageState::kMoving) != 0; backoff.pause())
    state.entering--;
  Node& head = bucket(number);
  if (state.residence.is_swapped()) account_.arena().note_swap_access(&head);
  __builtin_prefetch(head.refs + 1);
  head.latch.lock();
  state.entering--;
  return head;
}

LinearHash::Node& LinearHash::lock_bucket_of(HashCode code) {
  for (;;) {
    const size_t number = buckets().bucket_of(code);
    note_use(number);
    Node& head = lock_bucket(number);
    if (buckets().bucket_of(code) == number) return head;
    head.latch.unlock_unchanged();
  }
}

// The crowd's mark is added before the entry, since a mark without a crowd does no harm if adding
// the entry fails.
Insertion LinearHash::insert_latched(Node& head, HashCode code, KeyRef ref, Urgency urgency) {
  assert(head.latch.is_held() && &head == &bucket(buckets().bucket_of(code)));
  size_t equal = 0;
  bool marked = false;
  size_t length = 0;
  for (const Node* node = &head; node != nullptr; node = node->next) {
    for (uint32_t rest = node->entries_with(code); rest != 0; rest &= rest - 1) {
      const bool is_mark = node->refs[std::countr_zero(rest)] == kCrowdMark;
      marked = marked || is_mark;
      equal += is_mark ? 0 : 1;
    }
    length += node->count();
  }

  assert(equal <= kMaxEqualCodes);
  const bool crowded = equal == kMaxEqualCodes;
  if (!crowded || !marked) {
    Node* spares = nullptr;
    if (!take_nodes(buckets().bucket_of(code),
                    extra_nodes_for(length + 1) - extra_nodes_for(length), urgency, spares)) {
      return Insertion::kNoMemory;
    }
    Appender(head, spares)(code, crowded ? kCrowdMark : ref);
    if (is_sampled(code)) sampled_entries_++;
  }
  return !crowded || join_crowd(code, ref, urgency) ? Insertion::kDone : Insertion::kNoMemory;
}

bool LinearHash::join_crowd(HashCode code, KeyRef ref, Urgency urgency) {
  CrowdProbe probe(code, ref);
  for (;;) {
    const Position at = crowds_.seek(probe);
    const Insertion result = crowds_.insert(at, at, {probe.low, ref}, urgency);
    if (result != Insertion::kStale) return result == Insertion::kDone;
  }
}

// The crowds are filtered first, so that erase_from can drop the marks of crowds that are now
// empty. A step does not wait for the resize latch, which for_each holds for long.
bool LinearHash::erase_step(EntryFilter& filter) {
  if (!next_to_erase_ && !crowds_.erase_step(filter)) return false;
  next_to_erase_ = next_to_erase_.value_or(0);
  erase_from_buckets(*next_to_erase_, kBucketsPerStep, filter);
  if (*next_to_erase_ < bucket_count()) return false;

  const std::unique_lock guard(resize_latch_, std::try_to_lock);
  if (!guard) return false;
  for (size_t merges = 0;
       bucket_count() > 1 && chained_entries() < bucket_count() * kMinAverageChain && merge();) {
    if (++merges == kBucketsPerStep) return false;
  }
  next_to_erase_.reset();
  return true;
}

void LinearHash::offer_all(EntryFilter& filter) {
  const std::lock_guard guard(resize_latch_);
  crowds_.erase_all(filter);
  size_t next = 0;
  erase_from_buckets(next, bucket_count(), filter);
}

// A concurrent split hides no entry: it moves entries only to a new last bucket, which it counts
// before it releases the old one.
void LinearHash::erase_from_buckets(size_t& next, size_t most, EntryFilter& filter) {
  for (; most > 0 && next < bucket_count(); most--) {
    erase_from(lock_bucket(next++), filter);
  }
}

void LinearHash::erase_near(HashCode code, TNode* node, EntryFilter& filter) {
  if (node != nullptr) crowds_.erase_near(node, filter);
  erase_from(lock_bucket_of(code), filter);
}

// Releases the bucket's latch, which the caller has taken.
void LinearHash::erase_from(Node& head, EntryFilter& filter) {
  bool changed = false;
  uint64_t chosen = 0;
  compact(head, [&](const Node& node, size_t at) {
    if (at == 0) {
      KeyRef offered[kEntriesPerChainNode];
      const KeyRef* end =
          std::remove_copy(node.refs, node.refs + node.count(), offered, kCrowdMark);
      chosen = filter.choose({offered, end});
    }
    const bool erased = node.refs[at] == kCrowdMark ? !has_crowd(node.codes[at])
                                                    : (std::exchange(chosen, chosen >> 1) & 1) != 0;
    if (erased && is_sampled(node.codes[at])) sampled_entries_--;
    changed = changed || erased;
    return !erased;
  });
  if (changed) {
    head.latch.unlock();
  } else {
    head.latch.unlock_unchanged();
  }
}

// Removes the entries for which keep(node, index) is false. Each is asked about in turn, before it
// or any later entry is overwritten.
template <typename Keep>
void LinearHash::compact(Node& head, Keep keep) {
  assert(head.latch.is_held());
  Node* to = &head;
  size_t kept = 0;
  bool dropped = false;
  for (Node* from = &head; from != nullptr; from = from->next) {
    for (size_t at = 0, count = from->count(); at < count; at++) {
      if (!keep(*from, at)) {
        dropped = true;
        continue;
      }
      if (kept == kEntriesPerChainNode) {
        to = to->next;
        kept = 0;
      }
      if (dropped) {
        racy_store(to->codes[kept], from->codes[at]);
        racy_store(to->refs[kept], from->refs[at]);
      }
      kept++;
    }
  }
  if (!dropped) return;
  Node* unused = to->next;
  to->set_count(kept);
  racy_store<Node*>(to->next, nullptr);
  release_nodes(unused);

  racy_store<uint16_t>(head.sole, 0);
  racy_store<uint32_t>(head.elsewhere, 0);
  for (const Node* node = &head; node != nullptr; node = node->next) {
    for (size_t at = 0, count = node->count(); at < count; at++) head.summarize(*node, at);
  }
}

bool LinearHash::split(Urgency urgency) {
  assert(resize_latch_.is_held());
  const size_t count = bucket_count();
  if (count == kMaxBuckets || (page_of(count) == page_count_ && !add_page(count, urgency))) {
    return false;
  }
  Node& old = bucket(count - std::bit_floor(count));
  Node& added = bucket(count);
  const std::lock_guard old_guard(old.latch);
  const std::lock_guard added_guard(added.latch);

  const auto moves = [count, grown = BucketCount(count + 1)](HashCode code) {
    return grown.bucket_of(code) == count;
  };
  size_t moving = 0;
  for_each_entry(old, [&](HashCode code, KeyRef /*ref*/) { moving += moves(code) ? 1 : 0; });
  Node* spares = nullptr;
  if (!take_nodes(count, extra_nodes_for(moving), urgency, spares)) return false;

  assert(added.count() == 0 && added.next == nullptr);
  Appender append(added, spares);
  compact(old, [&](const Node& node, size_t at) {
    if (!moves(node.codes[at])) return true;
    append(node.codes[at], node.refs[at]);
    return false;
  });
  set_bucket_count(count + 1);
  return true;
}

bool LinearHash::merge() {
  assert(resize_latch_.is_held());
  assert(bucket_count() > 1);
  const size_t last = bucket_count() - 1;
  Node& kept = bucket(last - std::bit_floor(last));
  Node& removed = bucket(last);
  const std::lock_guard kept_guard(kept.latch);
  const std::lock_guard removed_guard(removed.latch);

  const auto length_of = [](const Node& head) { return for_each_entry(head, [](auto...) {}); };
  const size_t length = length_of(kept);
  Node* spares = nullptr;
  if (!take_nodes(last - std::bit_floor(last),
                  extra_nodes_for(length + length_of(removed)) - extra_nodes_for(length),
                  Urgency::kEssential, spares)) {
    return false;
  }
  for_each_entry(removed, Appender(kept, spares));
  compact(removed, [](auto&&...) { return false; });
  set_bucket_count(last);
  return true;
}

bool LinearHash::add_page(size_t first_bucket, Urgency urgency) {
  assert(resize_latch_.is_held() || bucket_count() == 0);
  assert(page_of(first_bucket) == page_count_);
  Pages* pages = pages_;
  if (pages == nullptr || pages->capacity == page_count_) {
    const size_t capacity = 2 * page_count_ + 2;
    const size_t size =
        sizeof(Pages) + capacity * sizeof(Page) + (capacity - page_count_) * sizeof(PageState);
    void* block = account_.allocate(size, urgency);
    if (block == nullptr) return false;
    auto* larger = new (block) Pages{pages, capacity};
    if (pages != nullptr) std::copy_n(pages->begin(), page_count_, larger->begin());
    auto* state = reinterpret_cast<PageState*>(larger->begin() + capacity);
    for (size_t page = page_count_; page < capacity; page++)
      larger->begin()[page] = {nullptr, new (state++) PageState};
    pages_.store(pages = larger, std::memory_order_release);
    bytes_ += size;
  }

  const size_t buckets = buckets_in_page(page_count_);
  auto* page =
      static_cast<Node*>(account_.allocate(buckets * sizeof(Node), urgency, Pool::kMovable));
  if (page == nullptr) return false;
  for (size_t number = 0; number < buckets; number++) new (page + number) Node;
  Residence& residence = state_of(first_bucket).residence;
  residence.set_tier(account_.arena().tier_of(page));
  residence.set_split(false);
  racy_store(pages->begin()[page_count_].buckets, page);
  racy_store(page_count_, page_count_ + 1);
  bytes_ += buckets * sizeof(Node);
  return true;
}

void LinearHash::release_spares() {
  const std::unique_lock guard(resize_latch_, std::try_to_lock);
  if (!guard) return;
  while (page_count_ > page_of(bucket_count() - 1) + 1) {
    racy_store(page_count_, page_count_ - 1);
    account_.release(pages_.load()->begin()[page_count_].buckets);
    bytes_ -= buckets_in_page(page_count_) * sizeof(Node);
  }
}

bool LinearHash::take_nodes(size_t bucket, size_t count, Urgency urgency, Node*& nodes) {
  assert(nodes == nullptr);
  for (; count > 0; count--) {
    void* block = account_.allocate_part(sizeof(Node), urgency, state_of(bucket).residence);
    if (block == nullptr) {
      release_nodes(std::exchange(nodes, nullptr));
      return false;
    }
    auto* node = new (block) Node;
    node->next = std::exchange(nodes, node);
    bytes_ += sizeof(Node);
  }
  return true;
}

void LinearHash::release_nodes(Node* nodes) {
  while (nodes != nullptr) {
    account_.release(std::exchange(nodes, nodes->next));
    bytes_ -= sizeof(Node);
  }
}

const char* LinearHash::verify() {
  const std::lock_guard guard(resize_latch_);
  const char* fault = crowds_.verify();
  for (size_t number = 0; fault == nullptr && number < bucket_count(); number++) {
    Node& head = lock_bucket(number);
    fault = verify_chain(number);
    head.latch.unlock_unchanged();
  }
  return fault;
}

const char* LinearHash::verify_chain(size_t number) const {
  const Node& head = bucket(number);
  assert(head.latch.is_held());
  if ((head.sole & ~head.used) != 0) return "a chain's first node shows an entry that is gone";
  for (const Node* node = &head; node != nullptr; node = node->next) {
    const size_t count = node->count();
    if (count > kEntriesPerChainNode ||
        (node->next != nullptr && (count < kEntriesPerChainNode || node->next->count() == 0))) {
      return "a chain has a gap";
    }
    for (size_t at = 0; at < count; at++) {
      if (buckets().bucket_of(node->codes[at]) != number) return "an entry is in the wrong chain";
      const uint32_t sole = head.cells_with(node->codes[at]) & head.sole;
      const bool hidden = node == &head
                              ? sole != 0 && (sole != 1U << at || head.refs[at] == kCrowdMark)
                              : sole != 0 || !head.may_be_elsewhere(node->codes[at]);
      if (hidden) return "a chain's first node hides an entry";
    }
  }
  return nullptr;
}

}  // namespace mmrel
