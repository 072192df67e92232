// Moving a row within its partition without logging its large values.
#include "log_support.h"
#include "mmrel/log/directory.h"

namespace mmrel::test {
namespace {

class CopyRecordTest : public LogTest {
 protected:
  static constexpr RowId kOld = {PartitionId{0}, SlotId{0}};
  static constexpr RowId kNew = {PartitionId{0}, SlotId{1}};
  static constexpr uint16_t kKept[] = {1};

  CopyRecordTest() {
    buffer_.add_open(kAlways, kOld.partition, layout_);
    buffer_.add_insert(by(5), kOld, layout_, values_of({"ab", large_, "small"}));
    append_all(buffer_);
  }

  void move(RowId from, RowId to, std::span<const uint16_t> kept = kKept) {
    buffer_.add_copy(by(6), to, layout_, values_of(moved_), from.slot, kept);
    buffer_.add_end(by(6), from, EndCause::kMoved, to);
  }

  const Layout& layout_ = layout_of(std::vector{Width{2}, Width::kVariable, Width::kVariable});
  std::string large_ = std::string(5000, 'x');
  Cells moved_ = {"cd", large_, std::nullopt};
};

TEST_F(CopyRecordTest, TheNewRowHasTheLargeValueAfterTheOldIsGone) {
  move(kOld, kNew);
  move(kNew, kOld);
  EXPECT_LT(buffer_.size(), 40U);
  append_all(buffer_);
  ASSERT_FALSE(replay_into(segment_, pages_));

  const PartitionGuard guard(segment_.partition(kOld.partition));
  EXPECT_EQ(guard.partition().used_count(), 1U);
  EXPECT_TRUE(row_holds(Row(guard, kOld.slot), moved_));
}

TEST_F(CopyRecordTest, TheDirectoryCountsNoLossOfTheImage) {
  move(kOld, kNew);
  append_all(buffer_);
  Directory directory(kHeapMemory);
  directory.add_sorted(sort(), 1);
  EXPECT_EQ(directory[0].rows, 1U);
  EXPECT_EQ(directory[0].changes, 2U);  // the insert is adopted as the image
  EXPECT_EQ(directory[0].ends, 0U);
}

TEST_F(CopyRecordTest, AMissingSourceIsDamage) {
  move(kNew, {kOld.partition, SlotId{2}});
  append_all(buffer_);
  EXPECT_NE(replay_into(segment_, pages_).damage, nullptr);
}

TEST_F(CopyRecordTest, AValueThatIsNotLargeIsDamage) {
  move(kOld, kNew, std::vector<uint16_t>{2});
  append_all(buffer_);
  EXPECT_NE(replay_into(segment_, pages_).damage, nullptr);
}

TEST_F(CopyRecordTest, EachRowWithALargeValueIsLeftASpareSlot) {
  Partition& partition = open_partition(segment_, std::vector{Width::kVariable});
  const PartitionGuard guard(partition);
  const Cells cells = {large_};
  while (add_row(guard, cells)) {
  }
  const size_t rows = partition.used_count();
  EXPECT_EQ(rows, kMaxSlots / 2);
  while (const std::optional<SlotId> slot = partition.choose_spare_slot(guard)) {
    ASSERT_TRUE(
        Row(guard, *slot).fill(values_of(cells), {}, CommitState::kFrozen, Urgency::kGrowth));
  }
  EXPECT_EQ(partition.used_count(), 2 * rows);
}

}  // namespace
}  // namespace mmrel::test
