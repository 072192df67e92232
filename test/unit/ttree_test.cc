#include "mmrel/index/ttree.h"

#include <set>

#include "index_support.h"

namespace mmrel::test {
namespace {

// The parameter is the shift: prefixes decide everything, tie across a few nodes, or always tie.
class TTreeTest : public ArenaTest, public ::testing::WithParamInterface<unsigned> {
 protected:
  Insertion add(uint64_t key) {
    const Item item{key, serial_++};
    const Insertion result = tree_.add(item);
    if (result == Insertion::kDone) model_.emplace(item.key, item.serial);
    return result;
  }

  void erase_if(const Doomed& doomed) {
    tree_.erase_if(doomed);
    erase_items(model_, doomed);
  }

  void check() {
    ASSERT_STREQ(tree_.verify(), nullptr);
    ASSERT_EQ(tree_.scan_right(0, kAboveAll), items_of(model_));
    ASSERT_EQ(tree_.scan_left(0, kAboveAll), items_of(model_));
    for (int round = 0; round < 50; round++) {
      const uint64_t from = random_.below(model_.empty() ? 10 : model_.rbegin()->first + 10);
      const uint64_t to = from + random_.below(random_.one_in(2) ? 3 : 200);
      const Items expected = items_of(model_, from, to);
      ASSERT_EQ(tree_.scan_right(from, to), expected);
      ASSERT_EQ(tree_.scan_left(from, to), expected);
    }
  }

  ItemTree tree_{account_, GetParam()};
  Model model_;
  uint64_t serial_ = 0;
  Random random_{1};
};

INSTANTIATE_TEST_SUITE_P(Shifts, TTreeTest, ::testing::Values(0U, 7U, 40U));

TEST_P(TTreeTest, AStaleReaderSurvivesANodeThatGotNoBody) {
  uint64_t key = 0;
  for (int failures = 0; failures < 20; failures++) {
    arena_.inject_failures(0, UINT64_MAX);
    while (add(key) == Insertion::kDone) key++;
    arena_.inject_failures(0, 0);
    const uint64_t first_doomed = key - std::min<uint64_t>(key, 200);
    std::vector<Position> positions;
    for (uint64_t at = first_doomed; at < key; at += 16) positions.push_back(tree_.before(at));
    erase_if([&](Item item) { return item.key >= first_doomed; });
    for (Position position : positions) {
      if (position.valid()) continue;
      EXPECT_EQ(TTree::step_right(position), Step::kStale);
    }
    for (key = first_doomed; model_.size() < 300U * (failures + 1); key++)
      ASSERT_EQ(add(key), Insertion::kDone);
  }
  check();
}

// Between the steps, nodes split and merge all around the place that the steps have reached.
TEST_P(TTreeTest, ErasingInStepsMissesNoEntry) {
  constexpr uint64_t kKeys = 20000;
  for (uint64_t key = 0; key < kKeys; key++) ASSERT_EQ(add(key), Insertion::kDone);
  uint64_t reached = 0;
  const auto is_doomed = [](Item item) { return item.serial < kKeys && item.serial % 8 == 0; };
  ItemFilter filter([&](Item item) {
    reached = item.key;
    return is_doomed(item);
  });
  std::set<uint64_t> erased;
  size_t steps = 0;
  for (; !tree_.erase_step(filter); steps++) {
    const uint64_t from = reached - random_.below(200);
    const uint64_t to = reached + random_.below(200);
    for (uint64_t key = from; key < to; key += 16) {
      tree_.erase_near_if(
          key, [&](Item item) { return !is_doomed(item) && erased.insert(item.serial).second; });
    }
    for (int count = 0; count < 200 * static_cast<int>(steps % 2); count++)
      ASSERT_EQ(add(from + random_.below(to - from + 1)), Insertion::kDone);
  }
  EXPECT_GT(steps, 5U);
  erase_items(model_, [&](Item item) { return is_doomed(item) || erased.contains(item.serial); });
  check();
}

TEST_P(TTreeTest, InsertionsAndErasuresAgreeWithAMultimap) {
  for (int round = 0; round < 12; round++) {
    for (size_t count = random_.below(2000); count > 0; count--) {
      ASSERT_EQ(add(random_.one_in(10) ? 1500 : random_.below(3000)), Insertion::kDone);
    }
    ASSERT_NO_FATAL_FAILURE(check());

    const uint64_t from = round % 3 == 0 ? 0 : random_.below(3000);
    const uint64_t to = from + random_.below(3000);
    const uint64_t spared = 1 + random_.below(5);
    erase_if(
        [=](Item item) { return item.key >= from && item.key < to && item.serial % 4 != spared; });
    ASSERT_NO_FATAL_FAILURE(check());
  }
}

TEST_P(TTreeTest, RefilledNodesAgreeWithAMultimapAndAreListedInOrder) {
  for (int round = 0; round < 200; round++) {
    const Item first = {random_.below(3000), serial_};
    const size_t count = 1 + random_.below(random_.one_in(4) ? 500 : 20);
    ASSERT_EQ(tree_.add_run(first, count), Insertion::kDone);
    while (serial_ < first.serial + count) model_.emplace(first.key, serial_++);
  }
  check();
  Items listed;
  tree_.for_each([&](Entry entry) { listed.push_back(item_of(entry.ref)); });
  EXPECT_EQ(listed, items_of(model_));

  exhaust_memory();
  EXPECT_EQ(tree_.add_run({1500, serial_}, 10000), Insertion::kNoMemory);
  check();
}

TEST_P(TTreeTest, AscendingKeysFillNodesAndErasedNodesAreReused) {
  constexpr uint64_t kKeys = 50 * kNodeCapacity;
  for (uint64_t key = 0; key < kKeys; key++) ASSERT_EQ(add(key), Insertion::kDone);
  EXPECT_EQ(tree_.node_count(), 50U);
  check();

  const size_t bytes = tree_.bytes();
  erase_if([](Item) { return true; });
  EXPECT_EQ(tree_.node_count(), 1U);
  check();
  for (uint64_t key = 0; key < kKeys; key++) ASSERT_EQ(add(key), Insertion::kDone);
  EXPECT_EQ(tree_.bytes(), bytes);
}

TEST_P(TTreeTest, AnAppendedTreeTakesInsertionsAndLocalErasures) {
  for (uint64_t key = 2; key <= 5000; key += 2) {
    ASSERT_TRUE(tree_.append(std::array{tree_.entry_of({key, serial_})}, Urgency::kWithinLimit));
    model_.emplace(key, serial_++);
  }
  tree_.finish_appending();
  check();
  for (int count = 0; count < 200; count++) ASSERT_EQ(add(random_.below(5100)), Insertion::kDone);

  for (Items items = items_of(model_); !items.empty(); items.pop_back()) {
    std::swap(items[random_.below(items.size())], items.back());
    const auto last_of_key = std::prev(model_.upper_bound(items.back().key));
    const Item doomed{last_of_key->first, last_of_key->second};
    model_.erase(last_of_key);
    tree_.erase_near_if(doomed.key, [&](Item item) { return item == doomed; });
    if (model_.size() % 400 == 0) {
      ASSERT_NO_FATAL_FAILURE(check());
    }
  }
}

TEST_P(TTreeTest, APositionGoesStaleWhenItsPlaceChanges) {
  const Position at = tree_.before(5);
  erase_if([](Item) { return false; });
  EXPECT_TRUE(at.valid());
  ASSERT_EQ(add(5), Insertion::kDone);
  EXPECT_EQ(tree_.add_at(at, at, {5}), Insertion::kStale);
  EXPECT_EQ(tree_.add_at(at, tree_.before(6), {5}), Insertion::kStale);
  check();
}

TEST_P(TTreeTest, InsertionsThatFindMemoryFullChangeNothing) {
  const StayOnCpu stay;
  arena_.set_limit(arena_.bytes_in_use() + 12 * kFrameSize);
  size_t bytes_when_full = 0;
  for (int failures = 0; failures < 2000;) {
    if (add(random_.below(100000)) != Insertion::kDone && failures++ == 0) {
      bytes_when_full = tree_.bytes();
    }
  }
  EXPECT_EQ(tree_.bytes(), bytes_when_full);
  check();
}

TEST_P(TTreeTest, AGateInAnotherNodeNoticesAnInsertion) {
  for (uint64_t key = 0; key < 2 * kNodeCapacity; key++) ASSERT_EQ(add(key), Insertion::kDone);
  const Position gate = tree_.before(1);
  const Position at = tree_.before(100);
  ASSERT_NE(gate.node, at.node);
  ASSERT_EQ(tree_.add_at(gate, at, {100}), Insertion::kDone);
  EXPECT_EQ(tree_.add_at(gate, tree_.before(100), {100}), Insertion::kStale);
}

// Plays the host's lock manager. A reader has locked each key, present or not, by locking the page
// that an insertion of it would check. A handover copies the locks of one page to another.
class KeyMoveCallbackTest : public ArenaTest {
 protected:
  static constexpr uint64_t kKeys = 3000;

  static void copy_locks(uint64_t context, LockPage from, LockPage to) {
    auto& locks = std::bit_cast<KeyMoveCallbackTest*>(context)->locks_;
    locks[to].insert(locks[from].begin(), locks[from].end());
  }

  // The locks are reset afterwards, since the copied ones would soon cover every page.
  void expect_each_key_still_locked() {
    std::map<LockPage, std::set<uint64_t>> fresh;
    for (uint64_t key = 0; key < kKeys; key++) {
      const LockPage page = tree_.before(key + 1).page();
      ASSERT_TRUE(locks_.empty() || locks_[page].contains(key)) << "key " << key;
      fresh[page].insert(key);
    }
    locks_ = std::move(fresh);
  }

  void SetUp() override { expect_each_key_still_locked(); }

  std::map<LockPage, std::set<uint64_t>> locks_;
  ItemTree tree_{account_, 0, {copy_locks, std::bit_cast<uint64_t>(this)}};
  Random random_{1};
};

TEST_F(KeyMoveCallbackTest, LocksFollowKeysThroughSplitsMergesAndErasures) {
  for (uint64_t round = 0; round < 10; round++) {
    for (uint64_t serial = 0; serial < 1500; serial++) {
      ASSERT_EQ(tree_.add({random_.below(kKeys), serial}), Insertion::kDone);
    }
    ASSERT_NO_FATAL_FAILURE(expect_each_key_still_locked());

    const uint64_t from = round % 4 == 0 ? 0 : random_.below(kKeys);
    const uint64_t to = from + random_.below(kKeys / 2);
    tree_.erase_if([&](Item item) {
      return round % 2 == 0 ? item.key >= from && item.key < to : random_.one_in(2);
    });
    ASSERT_NO_FATAL_FAILURE(expect_each_key_still_locked());

    for (int count = 0; count < 30; count++) {
      tree_.erase_near_if(random_.below(kKeys), [&](Item) { return random_.one_in(3); });
    }
    ASSERT_NO_FATAL_FAILURE(expect_each_key_still_locked());
  }
  EXPECT_GT(locks_.size(), 3U);
}

TEST_F(KeyMoveCallbackTest, LocksFollowAscendingKeysAndTheLossOfEachNodesFirst) {
  for (uint64_t key = 0; key < kKeys; key += 2) ASSERT_EQ(tree_.add({key}), Insertion::kDone);
  expect_each_key_still_locked();
  EXPECT_GT(locks_.size(), 3U);

  const size_t nodes = tree_.node_count();
  tree_.erase_if([](Item item) { return item.key % (2 * kNodeCapacity) == 0; });
  ASSERT_EQ(tree_.node_count(), nodes);
  expect_each_key_still_locked();
  tree_.erase_if([](Item) { return true; });
  expect_each_key_still_locked();
}

}  // namespace
}  // namespace mmrel::test
