#include "mmrel/index/ttree.h"

#include <algorithm>
#include <functional>
#include <thread>

#include "support.h"

namespace mmrel::test {
namespace {

using Keys = std::vector<uint64_t>;

// The tree never follows a reference, so a reference can be the key itself.
uint64_t key_of(FieldRef ref) { return std::bit_cast<uint64_t>(ref); }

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
    return key_of(entry.ref) < key_ ? Side::kBefore : Side::kAfter;
  }

 private:
  uint64_t key_;
};

class KeyFilter final : public EntryFilter {
 public:
  explicit KeyFilter(std::function<bool(uint64_t)> doomed) : doomed_(std::move(doomed)) {}

  uint64_t choose(std::span<const FieldRef> refs) override {
    uint64_t chosen = 0;
    for (size_t at = 0; at < refs.size(); at++) chosen |= uint64_t{doomed_(key_of(refs[at]))} << at;
    return chosen;
  }

 private:
  std::function<bool(uint64_t)> doomed_;
};

// The parameter is the shift: prefixes decide everything, tie across a few nodes, or always tie.
class TTreeTest : public ArenaTest, public ::testing::WithParamInterface<unsigned> {
 protected:
  static constexpr uint64_t kAboveAll = uint64_t{1} << 32;

  static Entry entry_of(uint64_t key) { return {key >> GetParam(), std::bit_cast<FieldRef>(key)}; }

  Position seek(uint64_t key) const {
    KeyProbe probe(key, GetParam());
    return tree_.seek(probe);
  }

  Insertion insert(uint64_t key) {
    for (;;) {
      const Position at = seek(key);
      const Insertion result = tree_.insert(at, at, entry_of(key), Urgency::kWithinLimit);
      if (result != Insertion::kStale) return result;
    }
  }

  void erase_if(std::function<bool(uint64_t)> doomed) {
    KeyFilter filter(std::move(doomed));
    tree_.erase_all(filter);
  }

  // The keys in [from, to), or nothing if a writer interfered.
  std::optional<Keys> scan_right(uint64_t from, uint64_t to) const {
    Keys keys;
    KeyProbe stop(to, GetParam());
    for (Position position = seek(from);;) {
      const std::optional<uint32_t> end = TTree::reach_right(position, stop);
      if (!end) return std::nullopt;
      for (size_t at = position.index; at < *end; at++)
        keys.push_back(key_of(position.entry(at).ref));
      if (!position.valid()) return std::nullopt;
      const Step step = *end < position.count ? Step::kAtEnd : TTree::step_right(position);
      if (step != Step::kMoved) return step == Step::kAtEnd ? std::optional(keys) : std::nullopt;
    }
  }

  // The same, read from the far end.
  std::optional<Keys> scan_left(uint64_t from, uint64_t to) const {
    Keys keys;
    KeyProbe stop(from, GetParam());
    for (Position position = seek(to);;) {
      const std::optional<uint32_t> end = TTree::reach_left(position, stop);
      if (!end) return std::nullopt;
      for (size_t at = position.index; at-- > *end;) keys.push_back(key_of(position.entry(at).ref));
      if (!position.valid()) return std::nullopt;
      const Step step = *end > 0 ? Step::kAtEnd : TTree::step_left(position);
      if (step == Step::kStale) return std::nullopt;
      if (step == Step::kAtEnd) return Keys(keys.rbegin(), keys.rend());
    }
  }

  void check_against(Keys model, Random& random) {
    std::sort(model.begin(), model.end());
    ASSERT_STREQ(tree_.verify(), nullptr);
    ASSERT_EQ(scan_right(0, kAboveAll), model);
    ASSERT_EQ(scan_left(0, kAboveAll), model);
    for (int round = 0; round < 50; round++) {
      const uint64_t from = random.below(model.empty() ? 10 : model.back() + 10);
      const uint64_t to = from + random.below(random.one_in(2) ? 3 : 200);
      const Keys expected(std::lower_bound(model.begin(), model.end(), from),
                          std::lower_bound(model.begin(), model.end(), to));
      ASSERT_EQ(scan_right(from, to), expected);
      ASSERT_EQ(scan_left(from, to), expected);
    }
  }

  TTree tree_{arena_};
  Random random_{1};
};

INSTANTIATE_TEST_SUITE_P(Shifts, TTreeTest, ::testing::Values(0U, 7U, 40U));

TEST_P(TTreeTest, InsertionsAndErasuresAgreeWithASortedVector) {
  Keys model;
  for (int round = 0; round < 16; round++) {
    for (size_t count = random_.below(2000); count > 0; count--) {
      model.push_back(random_.one_in(10) ? 1500 : random_.below(3000));
      ASSERT_EQ(insert(model.back()), Insertion::kDone);
    }
    ASSERT_NO_FATAL_FAILURE(check_against(model, random_));

    const uint64_t from = round % 3 == 0 ? 0 : random_.below(3000);
    const uint64_t to = from + random_.below(3000);
    const uint64_t spared = 1 + random_.below(5);
    const auto doomed = [=](uint64_t key) { return key >= from && key < to && key % 4 != spared; };
    erase_if(doomed);
    std::erase_if(model, doomed);
    ASSERT_NO_FATAL_FAILURE(check_against(model, random_));
  }
}

TEST_P(TTreeTest, AscendingKeysFillNodesAndErasedNodesAreReused) {
  Keys model;
  for (uint64_t key = 0; key < 50 * kNodeCapacity; key++) {
    model.push_back(key);
    ASSERT_EQ(insert(key), Insertion::kDone);
  }
  EXPECT_EQ(tree_.node_count(), 50U);
  check_against(model, random_);

  const size_t bytes = tree_.bytes();
  erase_if([](uint64_t) { return true; });
  EXPECT_EQ(tree_.node_count(), 1U);
  check_against({}, random_);
  for (const uint64_t key : model) ASSERT_EQ(insert(key), Insertion::kDone);
  EXPECT_EQ(tree_.bytes(), bytes);
}

TEST_P(TTreeTest, AnAppendedTreeTakesInsertionsAndLocalErasures) {
  Keys model;
  for (uint64_t key = 1; key <= 1000; key++) {
    model.push_back(key * 2);
    ASSERT_TRUE(tree_.append(entry_of(key * 2), Urgency::kWithinLimit));
  }
  check_against(model, random_);
  for (int count = 0; count < 200; count++) {
    model.push_back(random_.below(2100));
    ASSERT_EQ(insert(model.back()), Insertion::kDone);
  }
  while (!model.empty()) {
    std::swap(model[random_.below(model.size())], model.back());
    const uint64_t key = model.back();
    model.pop_back();
    bool done = false;
    KeyFilter filter([&](uint64_t met) { return met == key && !std::exchange(done, true); });
    tree_.erase_near(seek(key + 1).node, filter);
    ASSERT_TRUE(done);
    if (model.size() % 200 == 0) {
      ASSERT_NO_FATAL_FAILURE(check_against(model, random_));
    }
  }
}

TEST_P(TTreeTest, APositionGoesStaleWhenItsPlaceChanges) {
  const Position at = seek(5);
  erase_if([](uint64_t) { return false; });
  EXPECT_TRUE(at.valid());
  ASSERT_EQ(insert(5), Insertion::kDone);
  EXPECT_EQ(tree_.insert(at, at, entry_of(5), Urgency::kWithinLimit), Insertion::kStale);
  EXPECT_EQ(tree_.insert(at, seek(6), entry_of(5), Urgency::kWithinLimit), Insertion::kStale);
  check_against({5}, random_);
}

TEST_P(TTreeTest, InsertionsThatFindMemoryFullChangeNothing) {
  const StayOnCpu stay;
  arena_.set_limit(arena_.bytes_in_use() + 12 * kFrameSize);
  Keys model;
  size_t bytes_when_full = 0;
  for (int failures = 0; failures < 2000;) {
    const uint64_t key = random_.below(100000);
    if (insert(key) == Insertion::kDone) {
      model.push_back(key);
    } else if (failures++ == 0) {
      bytes_when_full = tree_.bytes();
    }
  }
  EXPECT_EQ(tree_.bytes(), bytes_when_full);
  check_against(model, random_);
}

TEST_P(TTreeTest, TheGateLetsOnlyOneOfEqualKeysPass) {
  // Entries are equal if they share a group. Each thread has its own place within a group.
  constexpr uint64_t kGroups = 2000;
  constexpr uint64_t kThreads = 4;
  const auto claim_all = [&](uint64_t thread) {
    for (uint64_t step = 0; step < kGroups;) {
      const uint64_t group = step * 769 % kGroups * kThreads;
      const Position gate = seek(group);
      const std::optional<Keys> equal = scan_right(group, group + kThreads);
      if (!equal) continue;
      if (step % 4 == thread) std::this_thread::yield();
      if (!equal->empty() || tree_.insert(gate, seek(group + thread), entry_of(group + thread),
                                          Urgency::kWithinLimit) == Insertion::kDone) {
        step++;
      }
    }
  };
  std::vector<std::jthread> threads;
  for (uint64_t thread = 0; thread < kThreads; thread++) threads.emplace_back(claim_all, thread);
  threads.clear();

  const Keys keys = scan_right(0, kAboveAll).value();
  ASSERT_EQ(keys.size(), kGroups);
  for (size_t at = 0; at < keys.size(); at++) ASSERT_EQ(keys[at] / kThreads, at);
  EXPECT_STREQ(tree_.verify(), nullptr);
}

TEST_P(TTreeTest, AGateInAnotherNodeNoticesAnInsertion) {
  for (uint64_t key = 0; key < 2 * kNodeCapacity; key++) ASSERT_EQ(insert(key), Insertion::kDone);
  const Position gate = seek(1);
  const Position at = seek(100);
  ASSERT_NE(gate.node, at.node);
  ASSERT_EQ(tree_.insert(gate, at, entry_of(100), Urgency::kWithinLimit), Insertion::kDone);
  EXPECT_EQ(tree_.insert(gate, seek(100), entry_of(100), Urgency::kWithinLimit), Insertion::kStale);
}

TEST_P(TTreeTest, ReadersSeeEveryLastingKeyWhileNodesSplitAndMerge) {
  constexpr uint64_t kSpan = 4000;
  constexpr uint64_t kSpacing = 20;
  Keys lasting;
  for (uint64_t key = 0; key < kSpan; key += kSpacing) {
    lasting.push_back(key);
    ASSERT_EQ(insert(key), Insertion::kDone);
  }
  const auto passing = [](uint64_t key) { return key % kSpacing != 0; };

  std::atomic<int> writing = 2;
  const auto write = [&](uint64_t seed) {
    Random random(seed);
    for (int count = 1; count <= 12000; count++) {
      const uint64_t key = random.below(kSpan) | 1;
      EXPECT_EQ(insert(key), Insertion::kDone);
      KeyFilter filter(passing);
      if (count % 100 == 0) tree_.erase_near(seek(key).node, filter);
      if (count % 2000 == 0) tree_.erase_all(filter);
    }
    writing--;
  };
  const auto read = [&](uint64_t seed) {
    Random random(seed);
    for (int scans = 0; writing > 0 || scans < 100;) {
      const size_t first = random.below(lasting.size() - 10);
      const size_t end = first + 1 + random.below(10);
      std::optional<Keys> keys = random.one_in(2) ? scan_right(lasting[first], lasting[end])
                                                  : scan_left(lasting[first], lasting[end]);
      if (!keys) continue;
      ASSERT_TRUE(std::is_sorted(keys->begin(), keys->end()));
      std::erase_if(*keys, passing);
      ASSERT_EQ(*keys, Keys(&lasting[first], &lasting[end]));
      scans++;
    }
  };
  {
    const std::jthread threads[] = {std::jthread(write, 1), std::jthread(write, 2),
                                    std::jthread(read, 3), std::jthread(read, 4)};
  }
  erase_if(passing);
  check_against(lasting, random_);
}

}  // namespace
}  // namespace mmrel::test
