// The indexes that ship, used as the access methods use them: every read is validated.
#include <algorithm>

#include "contender.h"
#include "mmrel/index/linear_hash.h"
#include "mmrel/index/ttree.h"

namespace study {
namespace {

using mmrel::Insertion;
using mmrel::KeyRef;
using mmrel::Position;
using mmrel::Side;
using mmrel::Step;
using mmrel::TTree;

constexpr auto kUrgency = mmrel::Urgency::kWithinLimit;

KeyRef ref_of(const Row* row) { return std::bit_cast<KeyRef>(row); }
const Row* row_of(KeyRef ref) { return std::bit_cast<const Row*>(ref); }

class OwnArena {
 public:
  OwnArena() : account_(map()) {}
  ~OwnArena() { mmrel::Arena::unmap(&account_.arena()); }
  OwnArena(const OwnArena&) = delete;
  OwnArena& operator=(const OwnArena&) = delete;

  mmrel::Account& operator*() { return account_; }

 private:
  static mmrel::Arena& map() {
    constexpr size_t kCapacity = size_t{16} << 30;
    mmrel::Arena* arena = mmrel::Arena::map(kCapacity, kCapacity);
    if (arena == nullptr) throw std::bad_alloc();
    return *arena;
  }

  mmrel::Account account_;
};

class RowFilter final : public mmrel::EntryFilter {
 public:
  explicit RowFilter(const Row* row) : doomed_(ref_of(row)) {}

  uint64_t choose(std::span<const KeyRef> refs) override {
    const auto found = std::find(refs.begin(), refs.end(), doomed_);
    if (found == refs.end()) return 0;
    erased = row_of(doomed_);
    return uint64_t{1} << (found - refs.begin());
  }

  const Row* erased = nullptr;

 private:
  KeyRef doomed_;
};

// With InlineEntry the prefix is the key. With the others all prefixes tie, as those of strings
// with a long common start do, and each comparison reads a row.
template <typename Form>
class Tree {
 public:
  bool insert(const Row* row) {
    for (;;) {
      const Found found = locate(row->key);
      if (found.row != nullptr) return false;
      const Insertion result =
          tree_.insert(found.place, found.place, {prefix_of(row->key), ref_of(row)}, kUrgency);
      if (result != Insertion::kStale) return result == Insertion::kDone;
    }
  }

  const Row* find(Key key) const { return locate(key).row; }

  const Row* erase(Key key) {
    const Found found = locate(key);
    RowFilter filter(found.row);
    if (found.row != nullptr) tree_.erase_near(found.place.node, filter);
    return filter.erased;
  }

  uint64_t sum(Range range) const {
    Before start(range.low);
    Before end(range.high + 1);
    uint64_t sum = 0;
    for (Position position = tree_.seek(start);;) {
      const std::optional<uint32_t> stop = TTree::reach_right(position, end);
      for (size_t at = position.index; at < stop.value_or(0); at++) {
        sum += address_of(row_of(position.entry(at).ref));
      }
      if (!stop || !position.valid()) return this->sum(range);
      const Step step = *stop < position.count ? Step::kAtEnd : TTree::step_right(position);
      if (step != Step::kMoved) return step == Step::kAtEnd ? sum : this->sum(range);
    }
  }

  size_t bytes() const { return tree_.bytes(); }

 private:
  static constexpr bool kTies = !std::is_same_v<Form, InlineEntry>;

  static uint64_t prefix_of(Key key) { return kTies ? 0 : key; }
  static Key key_of(mmrel::Entry entry) {
    return kTies ? Form::of(row_of(entry.ref)).key() : entry.prefix;
  }

  class Before final : public mmrel::Probe {
   public:
    explicit Before(Key key) : key_(key) {
      low = high = prefix_of(key);
      ties = kTies;
    }

    Side side_of(mmrel::Entry entry, const Position& source) override {
      const Key key = key_of(entry);
      if (!source.valid()) return Side::kStale;
      return key < key_ ? Side::kBefore : Side::kAfter;
    }

   private:
    Key key_;
  };

  struct Found {
    Position place;
    const Row* row;
  };

  // Keys are unique, so a key's entry is the one before the place of the next key.
  Found locate(Key key) const {
    Before probe(key + 1);
    for (;;) {
      const Position place = tree_.seek(probe);
      if (place.index == 0) return {place, nullptr};
      const mmrel::Entry entry = place.entry(place.index - 1);
      if (place.valid()) return {place, key_of(entry) == key ? row_of(entry.ref) : nullptr};
    }
  }

  OwnArena arena_;
  TTree tree_{*arena_};
};

// A code is not the key, so a search reads the row to be sure.
template <typename Form>
class Hash {
 public:
  bool insert(const Row* row) {
    for (mmrel::Matches seen;;) {
      if (find(row->key, seen) != nullptr) return false;
      const Insertion result = table_.insert(seen.code, ref_of(row), kUrgency, &seen);
      if (result != Insertion::kStale) return result == Insertion::kDone;
    }
  }

  const Row* find(Key key) const {
    mmrel::Matches matches;
    return find(key, matches);
  }

  const Row* erase(Key key) {
    mmrel::Matches matches;
    const Row* row = find(key, matches);
    RowFilter filter(row);
    if (row != nullptr) table_.erase_near(matches.code, nullptr, filter);
    return filter.erased;
  }

  uint64_t sum_all() {
    struct Adder final : mmrel::EntryFilter {
      uint64_t choose(std::span<const KeyRef> refs) override {
        for (const KeyRef ref : refs) sum += address_of(row_of(ref));
        return 0;
      }
      uint64_t sum = 0;
    } adder;
    table_.offer_all(adder);
    return adder.sum;
  }

  size_t bytes() const { return table_.bytes(); }

 private:
  // Unique keys form no crowd.
  const Row* find(Key key, mmrel::Matches& matches) const {
    for (;;) {
      table_.find(mmrel::HashCode{hash_of(key)}, matches);
      const Row* found = nullptr;
      for (const KeyRef ref : matches.refs()) {
        if (Form::of(row_of(ref)).key() != key) continue;
        found = row_of(ref);
        break;
      }
      if (matches.valid()) return found;
    }
  }

  OwnArena arena_;
  mmrel::LinearHash table_{*arena_};
};

}  // namespace

void enter_production(Family family, Entrants& entrants) {
  if (family == Family::kOrdered) {
    entrants.push_back({"mmrel T Tree", make<Tree<InlineEntry>>});
    entrants.push_back({"mmrel T Tree, prefixes tie", make<Tree<PointerEntry>>});
  } else if (family == Family::kHashed) {
    entrants.push_back({"mmrel hash", make<Hash<PointerEntry>>});
  } else if (family == Family::kCounting) {
    entrants.push_back({"mmrel T Tree, prefixes tie", make<Tree<CountingEntry>>});
    entrants.push_back({"mmrel hash", make<Hash<CountingEntry>>});
  }
}

}  // namespace study
