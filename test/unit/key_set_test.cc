#include "mmrel/storage/key_set.h"

#include "log_support.h"
#include "mmrel/log/directory.h"

namespace mmrel::test {
namespace {

class KeySetTest : public TextLogTest {
 protected:
  static constexpr KeySetId kWithKeys{1};
  static constexpr KeySetId kMembersOnly{2};
  static constexpr Width kKeyWidths[] = {Width::kVariable, Width{4}};

  // By slot. A member of a set without keys has no cells.
  using Keys = std::map<uint16_t, Cells>;

  KeySetTest() {
    buffer_.add_key_set({kWithKeys, kKeyWidths});
    buffer_.add_key_set({kMembersOnly, {}});
  }

  static Keys keys_in(const Segment& rows, KeySetId id) {
    const KeySet& set = *rows.find_key_set(id);
    Keys keys;
    Vector<std::byte> buffer(kHeapMemory);
    for (uint16_t slot = 0; slot < kMaxSlots; slot++) {
      const std::optional<KeyRef> ref = set.find(row(slot));
      if (!ref) continue;
      Value room[kMaxKeyColumns];
      std::ranges::transform(set.read(*ref, buffer, room), std::back_inserter(keys[slot]), cell_of);
      EXPECT_TRUE(!set.has_keys() || set.row_of(*ref) == row(slot));
    }
    return keys;
  }

  // Inserts and deletes rows, of which some join each set.
  void churn(Random& random) {
    std::vector<bool> is_used(300);
    for (int step = 0; step < 3000; step++) {
      const auto slot = static_cast<uint16_t>(random.below(is_used.size()));
      is_used[slot] = !is_used[slot];
      if (!is_used[slot]) {
        buffer_.add_end(by(5), row(slot), EndCause::kDeleted, {});
        keys_.erase(slot);
        members_.erase(slot);
        continue;
      }
      insert(by(5), slot, "row");
      if (random.one_in(2)) {
        const Cell text = std::string(random.below(random.one_in(20) ? 5000 : 30), 'k');
        keys_[slot] = {text, random.one_in(3) ? Cell() : Cell(std::to_string(1000 + step))};
        buffer_.add_key(by(5), row(slot), kWithKeys, values_of(keys_[slot]));
      }
      if (random.one_in(3))
        buffer_.add_key(by(5), row(slot), kMembersOnly, values_of(members_[slot]));
    }
  }

  Keys keys_;
  Keys members_;
};

TEST_F(KeySetTest, KeysFollowTheirRowsThroughTheLogABinAndAnImage) {
  Random random(1);
  churn(random);
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_EQ(keys_in(segment_, kWithKeys), keys_);
  EXPECT_EQ(keys_in(segment_, kMembersOnly), members_);

  const Sorter sorter = sort();
  Directory directory(kHeapMemory);
  directory.add_sorted(sorter, 1);
  Bin image(kHeapMemory);
  write_image(segment_.partition({}), image, kHeapMemory);
  for (const bool is_image : {false, true}) {
    Segment rows(account_);
    for (const KeyShape& shape : directory.key_sets()) rows.declare_key_set(shape);
    Replay replay(rows, Urgency::kWithinLimit, kHeapMemory);
    if (is_image) {
      ASSERT_FALSE(replay.apply_bin({}, image.bytes()));
    } else {
      apply_sorted(replay, {}, *sorter.find(0));
    }
    EXPECT_EQ(keys_in(rows, kWithKeys), keys_);
    EXPECT_EQ(keys_in(rows, kMembersOnly), members_);
  }
}

TEST_F(KeySetTest, ADroppedSetLeavesTheDirectoryAndTakesNoMoreKeys) {
  insert(by(5), 0, "row");
  buffer_.add_key(by(5), row(0), kMembersOnly, {});
  buffer_.add_key_set_drop(kMembersOnly);
  insert(by(5), 1, "row");
  buffer_.add_key(by(5), row(1), kMembersOnly, {});
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_EQ(keys_in(segment_, kMembersOnly), Keys());

  Directory directory(kHeapMemory);
  directory.add_sorted(sort(), 1);
  ASSERT_EQ(directory.key_sets().size(), 1U);
  EXPECT_EQ(directory.key_sets()[0].id, kWithKeys);
}

TEST_F(KeySetTest, ARetiredSetKeepsItsKeysForAsLongAsItIsHeld) {
  Random random(2);
  churn(random);
  ASSERT_NO_FATAL_FAILURE(recover());
  KeySet& set = *segment_.find_key_set(kWithKeys);
  ASSERT_TRUE(set.hold());
  set.retire();
  EXPECT_EQ(keys_in(segment_, kWithKeys), keys_);

  const size_t with_keys = account_.bytes();
  const size_t of_set = set.bytes();
  set.release_hold();
  EXPECT_EQ(set.bytes(), 0U);
  EXPECT_LE(account_.bytes(), with_keys - of_set);
  EXPECT_FALSE(set.hold());
  EXPECT_EQ(keys_in(segment_, kMembersOnly), members_);
}

TEST_F(KeySetTest, TheKeyOfAnAbortedRowIsPassedOver) {
  outcomes_.of[6] = Outcome::kAborted;
  insert(by(6), 0, "undone");
  buffer_.add_key(kAlways, row(0), kMembersOnly, {});
  insert(by(7), 0, "later");
  ASSERT_NO_FATAL_FAILURE(recover());
  EXPECT_EQ(keys_in(segment_, kMembersOnly), Keys());
}

TEST_F(KeySetTest, AKeyThatAlwaysCountsIsNeverInPieces) {
  for (uint16_t slot = 0; slot < 10; slot++) {
    buffer_.add_key(kAlways, row(slot), kWithKeys, values_of({std::string(1500, 'k'), "four"}));
  }
  append_all(buffer_);
  size_t keys = 0;
  for (const Page& page : pages_) {
    for_each_batch_in(page, [&](const Batch& batch) {
      return for_each_record(batch.records, [&](const Record& record) {
        EXPECT_NE(record.kind, RecordKind::kPiece);
        keys += record.kind == RecordKind::kKey ? 1 : 0;
        return Fault{};
      });
    });
  }
  EXPECT_EQ(keys, 10U);
}

TEST_F(KeySetTest, AKeyOfAnotherShapeIsDamage) {
  insert(by(5), 0, "row");
  buffer_.add_key(by(5), row(0), kWithKeys, values_of({"text", "too wide"}));
  append_all(buffer_);
  EXPECT_STREQ(replay_into(segment_, pages_).damage, kMalformedRecord.damage);
}

}  // namespace
}  // namespace mmrel::test
