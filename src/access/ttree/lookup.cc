#include "mmrel/access/ttree/lookup.h"

namespace mmrel {
namespace {

// Like TTree::reach_right, but searches linearly if it can. The caller must validate the position
// afterwards.
std::optional<uint32_t> reach_nearby(const Position& position, Probe& probe) {
  if (probe.ties) return TTree::reach_right(position, probe);
  uint32_t index = position.index;
  while (index < position.count && position.entry(index).prefix < probe.low) index++;
  return index;
}

}  // namespace

// Keys with a string seldom tie, even if their prefixes do not prove it.
PrefixRange KeyLookup::prefetch() const {
  const PrefixRange range = prefix();
  if (range.decisive() || reader_.order.pivots() != nullptr)
    reader_.entries->tree().prefetch(range.low());
  return range;
}

std::optional<Candidates> KeyLookup::find(std::span<Handle> room, const PrefixRange& prefix) {
  const Terms terms(terms_, size_);
  start_.set(terms, prefix, Edge::kBefore);
  end_.set(terms, prefix, Edge::kAfter);
  if (finger_ == Finger::kNone || !advance_finger()) last_ = reader_.entries->tree().seek(start_);

  Position position = last_;
  for (size_t count = 0;;) {
    const std::optional<uint32_t> stop = reach_nearby(position, end_);
    if (!stop) return std::nullopt;
    KeyRef refs[kNodeCapacity];
    const size_t more = std::min<size_t>(*stop - position.index, room.size() - count);
    for (size_t at = 0; at < more; at++) refs[at] = position.entry(position.index + at).ref;
    if (!point_at_rows(*reader_.entries, {refs, more}, position, room.data() + count))
      return std::nullopt;
    count += more;
    if (position.index + more < position.count)
      return Candidates{count, position.index + more == *stop};
    const Step step = TTree::step_right(position);
    if (step == Step::kStale) return std::nullopt;
    if (step == Step::kAtEnd) return Candidates{count, true};
  }
}

// Moves last_ forward to the key, or returns false if a full search is needed. The new position is
// trusted only if an entry before the key has been seen, so keys may come in any order.
bool KeyLookup::advance_finger() {
  if (last_.node == nullptr) return false;
  last_.index -= last_.index > 0 ? 1 : 0;
  std::optional<uint32_t> index = reach_nearby(last_, start_);
  if (!index || *index == last_.index) return false;
  if (*index == last_.count) {
    if (TTree::step_right(last_) != Step::kMoved) return false;
    TTree::prefetch_neighbour(last_, Side::kAfter);
    index = reach_nearby(last_, start_);
    if (!index || *index == last_.count) return false;
  }
  last_.index = *index;
  return last_.valid();
}

}  // namespace mmrel
