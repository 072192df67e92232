#include "mmrel/index/linear_hash.h"

#include <set>

#include "index_support.h"

namespace mmrel::test {
namespace {

class LinearHashTest : public ArenaTest {
 protected:
  Insertion add(uint64_t key) {
    const Item item{key, serial_++};
    const Insertion result = table_.add(item);
    if (result == Insertion::kDone) model_.emplace(item.key, item.serial);
    return result;
  }

  void add_each(uint64_t from, uint64_t to) {
    for (uint64_t key = from; key < to; key++) ASSERT_EQ(add(key), Insertion::kDone);
  }

  void add_copies(uint64_t key, size_t copies) {
    for (; copies > 0; copies--) ASSERT_EQ(add(key), Insertion::kDone);
  }

  void erase_if(const Doomed& doomed) {
    table_.erase_if(doomed);
    erase_items(model_, doomed);
  }

  // Searches for each key below `end`, present or not, and then reads the whole table.
  void check(uint64_t end) {
    ASSERT_STREQ(table_.verify(), nullptr);
    for (uint64_t key = 0; key < end; key++) {
      ASSERT_EQ(table_.scan(key), items_of(model_, key, key + 1));
    }
    Items offered;
    ItemFilter collect([&](Item item) {
      offered.push_back(item);
      return false;
    });
    table_.offer_all(collect);
    std::sort(offered.begin(), offered.end());
    ASSERT_EQ(offered, items_of(model_));
  }

  ItemHash table_{account_};
  Model model_;
  uint64_t serial_ = 0;
  Random random_{1};
};

TEST_F(LinearHashTest, InsertionsAndErasuresAgreeWithAMultimap) {
  constexpr uint64_t kKeys = 2000;
  for (int round = 0; round < 12; round++) {
    for (size_t count = random_.below(3000); count > 0; count--) {
      ASSERT_EQ(add(random_.below(random_.one_in(4) ? 60 : kKeys)), Insertion::kDone);
    }
    ASSERT_NO_FATAL_FAILURE(check(kKeys));

    const uint64_t spared = 1 + random_.below(round % 3 == 0 ? 50 : 3);
    erase_if([=](Item item) { return (item.serial + round) % spared != 0; });
    if (random_.one_in(2)) table_.release_spares();
    ASSERT_NO_FATAL_FAILURE(check(kKeys));
  }
}

TEST_F(LinearHashTest, GrowsInSmallStepsAndShrinksToFit) {
  constexpr uint64_t kKeys = 10000;
  const size_t bytes_when_new = table_.bytes();
  for (uint64_t key = 0; key < kKeys; key++) {
    const size_t before = table_.bucket_count();
    ASSERT_EQ(add(key), Insertion::kDone);
    ASSERT_LE(table_.bucket_count() - before, 8U);
  }
  const size_t buckets = table_.bucket_count();
  EXPECT_GT(buckets, kKeys / 7);
  EXPECT_LT(buckets, kKeys / 2);

  erase_if([](Item item) { return item.key >= kKeys / 10; });
  EXPECT_LT(table_.bucket_count(), buckets / 2);
  const size_t bytes = table_.bytes();
  table_.release_spares();
  EXPECT_LT(table_.bytes(), bytes / 2);
  check(kKeys / 5);

  erase_if([](Item) { return true; });
  table_.release_spares();
  EXPECT_EQ(table_.bucket_count(), 1U);
  EXPECT_LT(table_.bytes(), bytes_when_new + 4096);
  add_each(0, 3000);
  check(3000);
}

TEST_F(LinearHashTest, GrowsInProportionWhenCodesDifferOnlyInTheirLowBits) {
  constexpr uint32_t kKeys = 5000;
  for (const uint32_t high_bits : {0U, 0xF0000000U}) {
    LinearHash table(account_);
    for (uint32_t key = 0; key < kKeys; key++) {
      ASSERT_EQ(table.insert(HashCode{high_bits | key}, ref_of({key}), Urgency::kWithinLimit),
                Insertion::kDone);
    }
    EXPECT_GT(table.bucket_count(), kKeys / 7);
    EXPECT_LT(table.bucket_count(), kKeys / 2);
  }
}

TEST_F(LinearHashTest, AReservedTableHardlyGrows) {
  table_.reserve(5000, Urgency::kWithinLimit);
  const size_t buckets = table_.bucket_count();
  add_each(0, 5000);
  EXPECT_LT(table_.bucket_count(), buckets + buckets / 4);
  check(5000);
}

TEST_F(LinearHashTest, ACrowdComesAndGoesAtEverySize) {
  for (const size_t copies : {1, 7, 8, 9, 10, 71, 72, 73, 136, 137, 3000}) {
    for (uint64_t key = 0; key < 3; key++) add_copies(key, copies);
    ASSERT_NO_FATAL_FAILURE(check(4));
    EXPECT_LT(table_.bucket_count(), 200U);
    erase_if([](Item item) { return item.key == 1; });
    ASSERT_NO_FATAL_FAILURE(check(4));
    Matches matches;
    table_.find(ItemHash::code_of(1), matches);
    EXPECT_FALSE(matches.more);
    erase_if([](Item) { return true; });
  }
}

TEST_F(LinearHashTest, ACrowdOutlivesTheEntriesInItsChain) {
  add_copies(1, 100);
  erase_if([](Item item) { return item.serial < 50; });
  check(2);
  add_copies(1, 20);
  check(2);
}

TEST_F(LinearHashTest, AResumedScanSeesEachLastingEntryOnce) {
  for (uint64_t key = 0; key < 3; key++) add_copies(key, 1000);
  const uint64_t first_new = serial_;
  const auto passing = [=](Item item) { return item.serial % 3 != 0 || item.serial >= first_new; };

  Items seen = table_.scan(1, [&](const Matches& matches) {
    add_copies(1, 5);
    add_each(100, 200);
    // The erased entries often include the one that the scan resumes from.
    const uint64_t last = matches.count > 0 ? item_of(matches.refs().back()).serial : 0;
    erase_if([&](Item item) { return passing(item) && item.serial <= last + 20; });
  });
  EXPECT_EQ(std::adjacent_find(seen.begin(), seen.end()), seen.end());
  std::erase_if(seen, passing);
  erase_if(passing);
  EXPECT_EQ(seen, items_of(model_, 1, 2));
  check(200);
}

TEST_F(LinearHashTest, ErasesWhatAScanHasMet) {
  add_each(0, 300);
  add_copies(7, 500);
  for (const uint64_t key : {7, 8}) {
    table_.scan(key, [&](const Matches& matches) {
      std::set<Item> met;
      for (const KeyRef ref : matches.refs()) met.insert(item_of(ref));
      ItemFilter filter([&](Item item) { return met.erase(item) > 0; });
      table_.erase_near(matches.code, matches.node, filter);
      EXPECT_TRUE(met.empty());
    });
    model_.erase(key);
    check(300);
  }
}

TEST_F(LinearHashTest, TheGateNoticesAnInsertionIntoTheChainOrTheCrowd) {
  for (size_t copies = 0; copies < 20; copies++) {
    Matches seen;
    table_.find(ItemHash::code_of(1), seen);
    ASSERT_EQ(table_.add({1, serial_}, &seen), Insertion::kDone);
    model_.emplace(1, serial_++);
    EXPECT_FALSE(seen.valid());
    ASSERT_EQ(table_.add({1, serial_}, &seen), Insertion::kStale);
  }
  check(2);
}

TEST_F(LinearHashTest, TheGateNoticesAnInsertionAfterItsBucketHasSplitOrMerged) {
  constexpr uint64_t kKeys = 50;
  std::vector<Matches> seen(kKeys);
  const auto expect_stale_after = [&](const std::function<void()>& resize) {
    for (uint64_t key = 0; key < kKeys; key++) table_.find(ItemHash::code_of(key), seen[key]);
    resize();
    add_each(0, kKeys);
    for (uint64_t key = 0; key < kKeys; key++) {
      EXPECT_EQ(table_.add({key, serial_}, &seen[key]), Insertion::kStale);
    }
  };
  expect_stale_after([&] { table_.reserve(2000, Urgency::kWithinLimit); });
  expect_stale_after([&] { erase_if([](Item) { return true; }); });
  check(kKeys);
}

TEST_F(LinearHashTest, MatchesStayValidUntilTheirEntriesChange) {
  add_copies(1, 30);
  table_.erase_if([](Item) { return false; });
  Matches chain;
  Matches crowd;
  table_.find(ItemHash::code_of(1), chain);
  table_.find_in_crowd(ItemHash::code_of(1), std::nullopt, crowd);
  check(2);
  EXPECT_TRUE(chain.valid() && crowd.valid());
  erase_if([](Item item) { return item.serial % 2 == 0; });
  EXPECT_FALSE(chain.valid() || crowd.valid());
}

TEST_F(LinearHashTest, InsertionsThatFindMemoryFullChangeNothing) {
  constexpr uint64_t kKeys = 6000;
  const StayOnCpu stay;
  arena_.set_limit(arena_.bytes_in_use() + 10 * kFrameSize);
  for (int failures = 0; failures < 2000;) {
    if (add(random_.below(random_.one_in(5) ? 20 : kKeys)) != Insertion::kDone) failures++;
  }
  table_.reserve(1000000, Urgency::kWithinLimit);
  check(kKeys);

  exhaust_memory();
  erase_if([](Item item) { return item.serial % 16 != 0; });
  check(kKeys);
  arena_.set_limit(kCapacity);
  add_each(0, kKeys);
  check(kKeys);
}

TEST_F(LinearHashTest, ATableThatCouldNotBeMadeCanBeDestroyed) {
  Arena* arena = Arena::map(kExtentSize, kExtentSize);
  std::vector<void*> frames;
  while (void* frame = arena->allocate(kFrameSize, Urgency::kEssential)) frames.push_back(frame);
  for (Account account(*arena); !LinearHash(account).usable(); frames.pop_back())
    arena->release(frames.back());
  EXPECT_LT(frames.size(), kFramesPerExtent);
  Arena::unmap(arena);
}

// The arena keeps a slab of each size, so the first round may leave some frames behind.
TEST_F(LinearHashTest, GivesAllItsMemoryBack) {
  const StayOnCpu stay;
  size_t in_use = 0;
  for (int round = 0; round < 12; round++) {
    {
      ItemHash table(account_);
      for (uint64_t serial = 0; serial < 6000; serial++) {
        ASSERT_EQ(table.add({serial % 10 == 0 ? 0 : serial / 6, serial}), Insertion::kDone);
      }
      if (round % 3 > 0) table.erase_if([](Item item) { return item.key % 8 != 0; });
      if (round % 3 > 1) table.release_spares();
    }
    if (round == 0) in_use = arena_.bytes_in_use();
    ASSERT_EQ(arena_.bytes_in_use(), in_use);
  }
}

}  // namespace
}  // namespace mmrel::test
