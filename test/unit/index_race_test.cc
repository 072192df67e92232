// The indexes under writers, an eraser, an evictor and readers at once. These also run under
// ThreadSanitizer.
#include <thread>

#include "index_support.h"

// A move copies a block without its latches, and then copies again what has changed.
// NOLINTNEXTLINE(bugprone-reserved-identifier, readability-identifier-naming): the sanitizer's name
extern "C" const char* __tsan_default_suppressions() { return "race:mmrel::Arena::copy"; }

namespace mmrel::test {
namespace {

constexpr uint64_t kRacingWriters = 2;
constexpr uint64_t kClaimants = 4;

// The items that are there from the start, and stay, have the lowest serial numbers.
constexpr uint64_t kLastingSerials = 100;
bool is_added(Item item) { return item.serial >= kLastingSerials; }
bool is_passing(Item item) { return is_added(item) && item.serial % 128 >= kRacingWriters; }

struct Roles {
  size_t insertions;
  std::function<uint64_t(Random&)> choose_key;
  std::function<Insertion(Item)> add;
  std::function<void(Random&)> erase;
  std::function<void(Random&)> read;
  std::function<void(Random&)> move;
};

// Returns the items that the writers added, except for those that are erased again.
Items race(const Roles& roles) {
  std::atomic<uint64_t> writing = kRacingWriters;
  Items added[kRacingWriters];
  const auto write = [&](uint64_t writer) {
    Random random(writer);
    for (uint64_t count = 0; count < roles.insertions; count++) {
      const Item item{roles.choose_key(random), kLastingSerials + count * kRacingWriters + writer};
      EXPECT_EQ(roles.add(item), Insertion::kDone);
      if (!is_passing(item)) added[writer].push_back(item);
      // With few CPUs, the others would otherwise seldom get a turn.
      if (count % 1000 == 0) std::this_thread::yield();
    }
    // Relaxed, so that only the index orders what the threads do.
    writing.fetch_sub(1, std::memory_order_relaxed);
  };
  const auto repeat = [&](const std::function<void(Random&)>& work, uint64_t seed) {
    Random random(seed);
    do {
      work(random);
    } while (writing.load(std::memory_order_relaxed) > 0 && !::testing::Test::HasFailure());
  };
  {
    const std::jthread threads[] = {std::jthread(repeat, roles.read, 3),
                                    std::jthread(repeat, roles.read, 4),
                                    std::jthread(repeat, roles.erase, 5),
                                    std::jthread(repeat, roles.move, 6),
                                    std::jthread(write, 0),
                                    std::jthread(write, 1)};
  }
  added[0].insert(added[0].end(), added[1].begin(), added[1].end());
  return added[0];
}

Items sorted(Items items) {
  std::sort(items.begin(), items.end());
  return items;
}

void run_claimants(const std::function<void(uint64_t)>& claim_all) {
  std::vector<std::jthread> threads;
  for (uint64_t thread = 0; thread < kClaimants; thread++) threads.emplace_back(claim_all, thread);
}

// The parameter is the shift: prefixes decide everything, tie across a few nodes, or always tie.
class TTreeRaceTest : public ArenaTest, public ::testing::WithParamInterface<unsigned> {
 protected:
  ItemTree tree_{account_, GetParam()};
};

INSTANTIATE_TEST_SUITE_P(Shifts, TTreeRaceTest, ::testing::Values(0U, 7U, 40U));

TEST_P(TTreeRaceTest, ReadersSeeEveryLastingKeyWhileNodesSplitAndMerge) {
  constexpr uint64_t kKeys = 4000;
  Model model;
  // The keys from kKeys on keep the tree large enough to have a guide.
  for (uint64_t key = 0; key < 2 * kKeys; key += key < kKeys ? 20 : 2) {
    model.emplace(key, 0);
    ASSERT_EQ(tree_.add({key}), Insertion::kDone);
  }

  const auto add = [&](Item item) {
    return item.key % 4 == 0 ? tree_.add_run(item, 1) : tree_.add(item);
  };
  const auto erase = [&](Random& random) {
    tree_.erase_near_if(random.below(kKeys), is_passing);
    if (random.one_in(50)) tree_.erase_if(is_passing);
  };
  const auto read = [&](Random& random) {
    const uint64_t from = random.below(kKeys);
    const uint64_t to = from + random.below(200);
    std::optional<Items> items =
        random.one_in(2) ? tree_.scan_right(from, to) : tree_.scan_left(from, to);
    if (!items) return;
    ASSERT_TRUE(std::ranges::is_sorted(*items, {}, &Item::key));
    std::erase_if(*items, is_added);
    ASSERT_EQ(*items, items_of(model, from, to));
  };
  const Items added = race({15000, [](Random& random) { return random.below(kKeys); }, add, erase,
                            read, [&](Random& /*random*/) { move_blocks(tree_); }});

  for (const Item item : added) model.emplace(item.key, item.serial);
  tree_.erase_if(is_passing);
  EXPECT_STREQ(tree_.verify(), nullptr);
  EXPECT_EQ(sorted(tree_.scan_right(0, kAboveAll).value()), sorted(items_of(model)));
}

TEST_P(TTreeRaceTest, TheGateLetsOnlyOneOfEqualKeysPass) {
  // Entries are equal if they share a group. Each thread has its own place within a group.
  constexpr uint64_t kGroups = 2000;
  run_claimants([&](uint64_t thread) {
    for (uint64_t step = 0; step < kGroups;) {
      const uint64_t group = step * 769 % kGroups * kClaimants;
      const Position gate = tree_.before(group);
      const std::optional<Items> equal = tree_.scan_right(group, group + kClaimants);
      if (!equal) continue;
      if (step % 32 == thread) std::this_thread::yield();
      if (!equal->empty() ||
          tree_.add_at(gate, tree_.before(group + thread), {group + thread}) == Insertion::kDone) {
        step++;
      }
    }
  });

  const Items items = tree_.scan_right(0, kAboveAll).value();
  ASSERT_EQ(items.size(), kGroups);
  for (size_t at = 0; at < items.size(); at++) ASSERT_EQ(items[at].key / kClaimants, at);
  EXPECT_STREQ(tree_.verify(), nullptr);
}

class LinearHashRaceTest : public ArenaTest {
 protected:
  ItemHash table_{account_};
};

TEST_F(LinearHashRaceTest, ReadersSeeEveryLastingEntryOnceWhileBucketsSplitAndMerge) {
  constexpr uint64_t kKeys = 5000;
  constexpr uint64_t kLastingKeys = 200;
  constexpr uint64_t kCrowds = 4;
  Model model;
  for (uint64_t key = 0; key < kLastingKeys; key++) {
    for (uint64_t serial = 0; serial < (key < kCrowds ? kLastingSerials : 1); serial++) {
      model.emplace(key, serial);
      ASSERT_EQ(table_.add({key, serial}), Insertion::kDone);
    }
  }

  const auto erase = [&](Random& random) {
    ItemFilter filter(is_passing);
    table_.scan(random.below(2 * kCrowds), [&](const Matches& matches) {
      table_.erase_near(matches.code, matches.node, filter);
    });
    if (random.one_in(50)) erase_in_steps(table_, filter);
  };
  const auto read = [&](Random& random) {
    const uint64_t key = random.below(kLastingKeys);
    Items items = table_.scan(key);
    ASSERT_EQ(std::adjacent_find(items.begin(), items.end()), items.end());
    ASSERT_TRUE(items.empty() || (items.front().key == key && items.back().key == key));
    std::erase_if(items, is_added);
    ASSERT_EQ(items, items_of(model, key, key + 1));
  };
  const auto choose_key = [](Random& random) {
    return random.below(random.one_in(8) ? 2 * kCrowds : kKeys);
  };
  const Items added = race({40000, choose_key, [&](Item item) { return table_.add(item); }, erase,
                            read, [&](Random& /*random*/) { move_blocks(table_); }});

  for (const Item item : added) model.emplace(item.key, item.serial);
  table_.erase_if(is_passing);
  EXPECT_STREQ(table_.verify(), nullptr);
  for (uint64_t key = 0; key < kKeys; key++) {
    ASSERT_EQ(table_.scan(key), sorted(items_of(model, key, key + 1)));
  }
}

TEST_F(LinearHashRaceTest, TheGateLetsOnlyOneOfEqualKeysPass) {
  constexpr uint64_t kKeys = 5000;
  run_claimants([&](uint64_t thread) {
    for (uint64_t key = 0; key < kKeys;) {
      Matches seen;
      table_.find(ItemHash::code_of(key), seen);
      if (key % 32 == thread) std::this_thread::yield();
      if (seen.count > 0 || table_.add({key, thread}, &seen) == Insertion::kDone) key++;
    }
  });
  for (uint64_t key = 0; key < kKeys; key++) ASSERT_EQ(table_.scan(key).size(), 1U);
  EXPECT_STREQ(table_.verify(), nullptr);
}

}  // namespace
}  // namespace mmrel::test
