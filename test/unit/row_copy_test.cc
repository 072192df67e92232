#include <thread>

#include "support.h"

namespace mmrel::test {
namespace {

class RowCopyTest : public ArenaTest {
 protected:
  static constexpr Width kWidths[] = {Width::kVariable, Width{8}, Width::kVariable};
  static constexpr uint16_t kColumns[] = {0, 1, 2};

  // The number determines every cell, so a mixture of two versions is detected.
  static Cells version(uint64_t number) {
    constexpr size_t kSizes[] = {3, 100, 1900, 5000, 40000};
    const auto letter = static_cast<char>(number);
    return {std::string(kSizes[number % 5], letter),
            std::string(reinterpret_cast<const char*>(&number), 8),
            number % 7 == 0 ? Cell() : Cell(std::string(number % 300, letter))};
  }

  SlotId add(uint64_t number) {
    return add_row(PartitionGuard(partition_), version(number)).value();
  }

  // Replaces the row in slot 0: in place, in a new slot, or in a new frame.
  void rewrite(uint64_t number) {
    const Cells cells = version(number);
    const PartitionGuard guard(partition_);
    Row row(guard, SlotId{0});
    if (number % 11 == 0) {
      row.release();
      if (number % 2 == 0) {
        partition_.close(guard);
        ASSERT_TRUE(partition_.open(guard, *partition_.layout(), Urgency::kWithinLimit));
      }
      ASSERT_EQ(add_row(guard, cells), SlotId{0});
      return;
    }
    const ColumnValue changes[] = {
        {0, value_of(cells[0])}, {1, value_of(cells[1])}, {2, value_of(cells[2])}};
    ASSERT_TRUE(row.update(changes, {2, 0}));
    row.forget_from(*row.newest_undo());
  }

  std::jthread start_writer() {
    return std::jthread([this](const std::stop_token& stop) {
      for (uint64_t number = 1; !stop.stop_requested(); number++) {
        rewrite(number);
        if (number % 64 == 0) std::this_thread::yield();
      }
    });
  }

  Segment segment_{account_};
  Partition& partition_ = open_partition(segment_, kWidths);
  std::vector<std::byte> buffer_ = std::vector<std::byte>(50000);
  RowCopy copy_{buffer_};
};

TEST_F(RowCopyTest, OnlyLiveRowsAreCopied) {
  const SlotId slot = add(1);
  EXPECT_EQ(copy_newest(partition_, SlotId{1}, copy_), CopyOutcome::kNoRow);
  ASSERT_EQ(copy_newest(partition_, slot, copy_), CopyOutcome::kCopied);
  ASSERT_TRUE(complete_copy(partition_, copy_));
  EXPECT_TRUE(copy_holds(copy_, version(1)));
  Row(PartitionGuard(partition_), slot).kill();
  EXPECT_EQ(copy_newest(partition_, slot, copy_), CopyOutcome::kNoRow);
}

TEST_F(RowCopyTest, StringsCannotBeAddedAfterAWrite) {
  ASSERT_EQ(copy_newest(partition_, add(1), copy_), CopyOutcome::kCopied);
  rewrite(2);
  EXPECT_FALSE(complete_copy(partition_, copy_));
}

TEST_F(RowCopyTest, ASmallBufferLearnsTheSizeOrBorrows) {
  const SlotId slot = add(4);
  std::vector<std::byte> small(128);
  RowCopy copy{small};
  ASSERT_EQ(copy_newest(partition_, slot, copy), CopyOutcome::kCopied);
  EXPECT_FALSE(complete_copy(partition_, copy));
  EXPECT_EQ(copy.size, partition_.layout()->slot_size() + 40000 + 8);

  copy.large_values = LargeValues::kBorrow;
  ASSERT_EQ(copy_newest(partition_, slot, copy), CopyOutcome::kCopied);
  ASSERT_TRUE(complete_copy(partition_, copy));
  EXPECT_TRUE(copy.borrowed);
  EXPECT_TRUE(copy_holds(copy, version(4)));

  copy.buffer = copy.buffer.first(8);
  EXPECT_EQ(copy_newest(partition_, slot, copy), CopyOutcome::kNeedsLatch);
}

TEST_F(RowCopyTest, FieldsOfADeadRowCanBeReadUntilItsSlotIsFreed) {
  const SlotId slot = add(1);
  const uint16_t columns[] = {0, 9};
  Value values[2];
  Row(PartitionGuard(partition_), slot).kill();
  EXPECT_EQ(copy_fields(partition_, slot, columns, {}, values), 104U);
  ASSERT_EQ(copy_fields(partition_, slot, columns, buffer_, values), 104U);
  EXPECT_EQ(cell_of(values[0]), version(1)[0]);
  EXPECT_TRUE(values[1].is_null());

  Row(PartitionGuard(partition_), slot).release();
  EXPECT_FALSE(copy_fields(partition_, slot, columns, buffer_, values));
}

TEST_F(RowCopyTest, ACopyBesideAWriterIsOfOneVersion) {
  const SlotId slot = add(0);
  const std::jthread writer = start_writer();
  for (uint64_t number = 0, copies = 0; copies < 10000 || number < 10000;) {
    if (copy_newest(partition_, slot, copy_) != CopyOutcome::kCopied) continue;
    if (!complete_copy(partition_, copy_)) continue;
    number = load_unaligned<uint64_t>(buffer_.data() + copy_.layout->field(1).offset);
    ASSERT_TRUE(copy_holds(copy_, version(number))) << number;
    if (++copies % 64 == 0) std::this_thread::yield();
  }
}

TEST_F(RowCopyTest, FieldsCopiedBesideAWriterAreOfOneVersion) {
  const SlotId slot = add(0);
  const std::jthread writer = start_writer();
  for (uint64_t number = 0, copies = 0; copies < 10000 || number < 10000;) {
    Value values[3];
    if (!copy_fields(partition_, slot, kColumns, buffer_, values)) continue;
    number = load_unaligned<uint64_t>(values[1].data);
    ASSERT_TRUE(version(number) ==
                (Cells{cell_of(values[0]), cell_of(values[1]), cell_of(values[2])}));
    if (++copies % 64 == 0) std::this_thread::yield();
  }
}

}  // namespace
}  // namespace mmrel::test
