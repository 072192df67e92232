// Linear hashing's read side. Nothing here takes a latch.
#include "mmrel/index/linear_hash_node.h"

namespace mmrel {

void LinearHash::prefetch(HashCode code) const {
  const Node& head = bucket(buckets().bucket_of(code));
  __builtin_prefetch(head.codes);
  __builtin_prefetch(head.refs + 1);
}

// Most codes have at most one entry, in the chain's first node. That path is kept short, and takes
// the same branches each time, so that the CPU overlaps the cache misses of several searches.
void LinearHash::find(HashCode code, Matches& matches) const {
  const LatchVersion moves_version = moves_.last_version();
  const BucketCount count = buckets();
  const Node& head = bucket(count.bucket_of(code));
  note_use(count.bucket_of(code));
  __builtin_prefetch(head.refs + 1);
  const LatchVersion version = head.latch.last_version();
  const uint32_t equal = head.cells_with(code);
  const auto answer = [&](size_t found) {
    if (!head.latch.unchanged(version) || !moves_.unchanged(moves_version)) [[unlikely]] {
      return find_in_chain(code, matches);
    }
    matches.code = code;
    matches.more = false;
    matches.latch = &head.latch;
    matches.version = version;
    matches.moves = &moves_;
    matches.moves_version = moves_version;
    matches.node = nullptr;
    matches.count = found;
  };

  // A resize moves all entries of a code together, so a bucket that has one is the right bucket.
  if (const uint32_t sole = equal & racy_load(head.sole) & kEveryCell; sole != 0) [[likely]] {
    matches.found[0] = racy_load(head.refs[std::countr_zero(sole)]);
    return answer(1);
  }
  const bool absent = (equal & racy_load(head.used)) == 0 && !head.may_be_elsewhere(code);
  return absent && buckets() == count ? answer(0) : find_in_chain(code, matches);
}

// A resize changes the bucket count under the latches of both buckets. So if the code maps to this
// bucket after the bucket's version was read, it does so for as long as that version lasts.
[[gnu::noinline]] void LinearHash::find_in_chain(HashCode code, Matches& matches) const {
  matches.code = code;
  matches.node = nullptr;
  matches.moves = &moves_;
  for (Backoff backoff;; backoff.pause()) {
    // The latch of a page that has moved may look held for ever, so this does not wait for it.
    matches.moves_version = moves_.last_version();
    const BucketCount count = buckets();
    const size_t number = count.bucket_of(code);
    const Node* node = &bucket(number);
    const Latch& latch = node->latch;
    const LatchVersion version = latch.last_version();
    if (buckets().bucket_of(code) != number) continue;

    size_t found = 0;
    bool crowded = false;
    bool valid = true;
    while (node != nullptr && valid) {
      // A node that was freed meanwhile may hold anything.
      uint32_t equal = node->entries_with(code) & kEveryCell;
      for (; equal != 0; equal &= equal - 1) {
        const KeyRef ref = racy_load(node->refs[std::countr_zero(equal)]);
        crowded = crowded || ref == kCrowdMark;
        matches.found[found] = ref;
        found += ref == kCrowdMark ? 0 : 1;
      }
      node = racy_load(node->next);
      valid = latch.unchanged(version) && moves_.unchanged(matches.moves_version);
      if (valid && node != nullptr) __builtin_prefetch(node->refs + 1);
    }
    if (!valid) continue;
    matches.more = crowded;
    matches.latch = &latch;
    matches.version = version;
    matches.count = found;
    return;
  }
}

void LinearHash::find_in_crowd(HashCode code, std::optional<KeyRef> last, Matches& matches) const {
  CrowdProbe probe(code, last.value_or(KeyRef::null()));
  for (;;) {
    Position position = crowds_.seek(probe);
    const Step step = position.index == position.count ? TTree::step_right(position) : Step::kMoved;
    if (step == Step::kStale) continue;

    size_t at = position.index;
    for (; at < position.count && CrowdProbe::code_of(position.entry(at).prefix) == code; at++) {
      matches.found[at - position.index] = position.entry(at).ref;
    }
    matches.code = code;
    matches.more = step == Step::kMoved && at == position.count;
    matches.latch = &position.node->latch;
    matches.version = position.version;
    matches.moves = nullptr;
    matches.node = position.node;
    matches.count = at - position.index;
    if (position.valid()) return;
  }
}

bool LinearHash::has_crowd(HashCode code) const {
  Matches matches;
  find_in_crowd(code, std::nullopt, matches);
  return matches.count > 0;
}

}  // namespace mmrel
