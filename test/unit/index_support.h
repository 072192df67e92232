// What the tests of the T Tree and of linear hashing share. Neither structure follows a reference,
// so here a reference is the key itself, and a serial number that tells duplicates apart.
#pragma once

#include <algorithm>
#include <functional>
#include <map>

#include "mmrel/index/linear_hash.h"
#include "mmrel/index/ttree.h"
#include "support.h"

namespace mmrel::test {

inline constexpr int kKeyBits = 24;
inline constexpr uint64_t kAboveAll = uint64_t{1} << kKeyBits;

struct Item {
  uint64_t key;
  uint64_t serial = 0;

  auto operator<=>(const Item&) const = default;
};

using Items = std::vector<Item>;
using Model = std::multimap<uint64_t, uint64_t>;

inline std::ostream& operator<<(std::ostream& out, const Item& item) {
  return out << item.key << '#' << item.serial;
}

// No reference is null.
inline KeyRef ref_of(Item item) {
  return std::bit_cast<KeyRef>((item.serial + 1) << kKeyBits | item.key);
}

inline Item item_of(KeyRef ref) {
  const auto bits = std::bit_cast<uint64_t>(ref);
  return {bits % kAboveAll, (bits >> kKeyBits) - 1};
}

// The items with keys in [from, to).
inline Items items_of(const Model& model, uint64_t from = 0, uint64_t to = kAboveAll) {
  Items items;
  for (auto at = model.lower_bound(from); at != model.end() && at->first < to; ++at) {
    items.push_back({at->first, at->second});
  }
  return items;
}

using Doomed = std::function<bool(Item)>;

class ItemFilter final : public EntryFilter {
 public:
  explicit ItemFilter(Doomed doomed) : doomed_(std::move(doomed)) {}

  uint64_t choose(std::span<const KeyRef> refs) override {
    uint64_t chosen = 0;
    for (size_t at = 0; at < refs.size(); at++) {
      chosen |= uint64_t{doomed_(item_of(refs[at]))} << at;
    }
    return chosen;
  }

 private:
  Doomed doomed_;
};

inline void erase_items(Model& model, const Doomed& doomed) {
  std::erase_if(model, [&](const auto& pair) { return doomed({pair.first, pair.second}); });
}

// The place before all entries from `key` on. A prefix lacks the key's lowest `shift` bits.
class KeyProbe final : public Probe {
 public:
  KeyProbe(uint64_t key, unsigned shift) : key_(key) {
    low = high = key >> shift;
    ties = shift > 0;
  }

  Side side_of(Entry entry, const Position& source) override {
    if (!source.valid()) return Side::kStale;
    EXPECT_EQ(entry.prefix, low);
    return item_of(entry.ref).key < key_ ? Side::kBefore : Side::kAfter;
  }

 private:
  uint64_t key_;
};

template <typename Index>
void erase_in_steps(Index& index, EntryFilter& filter) {
  while (!index.erase_step(filter)) {
  }
}

// Like a multimap, it keeps equal keys in the order of their insertion.
class ItemTree : public TTree {
 public:
  ItemTree(Account& account, unsigned shift, KeyMoveCallback key_move_callback = {})
      : TTree(account, key_move_callback), shift_(shift) {}

  Entry entry_of(Item item) const { return {item.key >> shift_, ref_of(item)}; }

  Position before(uint64_t key) const {
    KeyProbe probe(key, shift_);
    return seek(probe);
  }

  Insertion add_at(const Position& gate, const Position& at, Item item) {
    return insert(gate, at, entry_of(item), Urgency::kWithinLimit);
  }

  Insertion add(Item item) {
    for (;;) {
      const Position at = before(item.key + 1);
      const Insertion result = add_at(at, at, item);
      if (result != Insertion::kStale) return result;
    }
  }

  // Adds many copies of a key at once. Their serial numbers count up from the item's.
  Insertion add_run(Item item, size_t count) {
    for (;;) {
      const Position at = before(item.key + 1);
      std::vector<Entry> entries;
      for (size_t index = 0; index < at.index; index++) entries.push_back(at.entry(index));
      for (size_t copy = 0; copy < count; copy++)
        entries.push_back(entry_of({item.key, item.serial + copy}));
      for (size_t index = at.index; index < at.count; index++) entries.push_back(at.entry(index));
      const Insertion result = refill(at, entries, Urgency::kWithinLimit);
      if (result != Insertion::kStale) return result;
    }
  }

  void erase_if(Doomed doomed) {
    ItemFilter filter(std::move(doomed));
    erase_in_steps(*this, filter);
  }

  void erase_near_if(uint64_t key, Doomed doomed) {
    ItemFilter filter(std::move(doomed));
    erase_near(before(key + 1).node, filter);
  }

  // The items with keys in [from, to), or nothing if a writer interfered.
  std::optional<Items> scan_right(uint64_t from, uint64_t to) const {
    Items items;
    KeyProbe stop(to, shift_);
    for (Position position = before(from);;) {
      const std::optional<uint32_t> end = reach_right(position, stop);
      if (!end) return std::nullopt;
      for (size_t at = position.index; at < *end; at++) {
        items.push_back(item_of(position.entry(at).ref));
      }
      if (!position.valid()) return std::nullopt;
      const Step step = *end < position.count ? Step::kAtEnd : step_right(position);
      if (step != Step::kMoved) return step == Step::kAtEnd ? std::optional(items) : std::nullopt;
    }
  }

  // The same items, read backwards.
  std::optional<Items> scan_left(uint64_t from, uint64_t to) const {
    Items items;
    KeyProbe stop(from, shift_);
    for (Position position = before(to);;) {
      const std::optional<uint32_t> end = reach_left(position, stop);
      if (!end) return std::nullopt;
      for (size_t at = position.index; at-- > *end;) {
        items.push_back(item_of(position.entry(at).ref));
      }
      if (!position.valid()) return std::nullopt;
      const Step step = *end > 0 ? Step::kAtEnd : step_left(position);
      if (step == Step::kStale) return std::nullopt;
      if (step == Step::kAtEnd) return Items(items.rbegin(), items.rend());
    }
  }

 private:
  unsigned shift_;
};

class ItemHash : public LinearHash {
 public:
  using LinearHash::LinearHash;

  // No two keys have the same code.
  static HashCode code_of(uint64_t key) {
    uint32_t bits = static_cast<uint32_t>(key) * 0x85EBCA6BU;
    bits = (bits ^ bits >> 15) * 0xC2B2AE35U;
    return HashCode{bits ^ bits >> 16};
  }

  Insertion add(Item item, const Matches* seen = nullptr) {
    return insert(code_of(item.key), ref_of(item), Urgency::kWithinLimit, seen);
  }

  void erase_if(Doomed doomed) {
    ItemFilter filter(std::move(doomed));
    erase_in_steps(*this, filter);
  }

  // A key's items, sorted. Calls between(matches) after each batch.
  Items scan(uint64_t key, const std::function<void(const Matches&)>& between = nullptr) const {
    Items items;
    Matches matches;
    std::optional<KeyRef> last;
    for (find(code_of(key), matches);; find_in_crowd(code_of(key), last, matches)) {
      for (const KeyRef ref : matches.refs()) items.push_back(item_of(ref));
      if (matches.node != nullptr && matches.count > 0) last = matches.refs().back();
      if (between) between(matches);
      if (!matches.more) break;
    }
    std::sort(items.begin(), items.end());
    return items;
  }
};

}  // namespace mmrel::test
