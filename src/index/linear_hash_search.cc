// Linear hashing's read side. Nothing here takes a latch.
#include "mmrel/index/linear_hash_node.h"

namespace mmrel {

void LinearHash::prefetch(HashCode code) const {
  const Node& head = bucket(bucket_of(code, bucket_count()));
  __builtin_prefetch(head.codes);
  __builtin_prefetch(head.refs + 1);
}

// A resize changes the count under the latches of both buckets. So a bucket that is the code's
// after its version was read stays so while that version lasts.
void LinearHash::find(HashCode code, Matches& matches) const {
  matches.code = code;
  matches.node = nullptr;
  for (;;) {
    const size_t count = bucket_count();
    const size_t number = bucket_of(code, count);
    const Node* node = &bucket(number);
    __builtin_prefetch(node->refs + 1);
    const Latch& latch = node->latch;
    const LatchVersion version = latch.read_begin();
    if (const size_t now = bucket_count(); now != count && bucket_of(code, now) != number) continue;

    size_t found = 0;
    bool crowded = false;
    bool valid = true;
    while (node != nullptr && valid) {
      unsigned equal = 0;
#pragma GCC unroll 9
      for (size_t at = 0; at < kEntriesOfChainNode; at++) {
        equal |= static_cast<unsigned>(racy_load(node->codes[at]) == code) << at;
      }
      equal &= (1U << racy_load(node->count) % 32) - 1;
      for (; equal != 0; equal &= equal - 1) {
        const FieldRef ref = racy_load(node->refs[std::countr_zero(equal)]);
        crowded = crowded || ref == kCrowdMark;
        matches.found[found] = ref;
        found += ref == kCrowdMark ? 0 : 1;
      }
      node = racy_load(node->next);
      valid = latch.unchanged(version);
    }
    if (!valid) continue;
    matches.more = crowded;
    matches.latch = &latch;
    matches.version = version;
    matches.count = found;
    return;
  }
}

void LinearHash::find_in_crowd(HashCode code, std::optional<FieldRef> last,
                               Matches& matches) const {
  CrowdProbe probe(code, last ? last->address() : nullptr);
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
