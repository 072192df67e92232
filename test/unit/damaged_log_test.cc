#include "log_support.h"

namespace mmrel::test {
namespace {

class DamagedLogTest : public LogTest {
 protected:
  static constexpr RowId kRow = {PartitionId{0}, SlotId{0}};

  DamagedLogTest() { buffer_.add_open(kAlways, kRow.partition, layout_); }

  void insert(RowId row) {
    buffer_.add_insert(by(10), row, layout_, std::vector<Value>(layout_.column_count()));
  }

  const char* damage() {
    append_all(buffer_);
    return replay_into(segment_, pages_).damage;
  }

  const Layout& layout_ = layout_of(kMixedWidths);
};

TEST_F(DamagedLogTest, AMissingPageIsNoticed) {
  append_all(buffer_);
  pages_.back().clear();
  buffer_.add_open(kAlways, kRow.partition, layout_);
  EXPECT_STREQ(damage(), "A batch is missing or out of order.");
}

TEST_F(DamagedLogTest, AShortPageIsNoticed) {
  append_all(buffer_);
  pages_.back().pop_back();
  EXPECT_STREQ(damage(), "A batch is cut short.");
}

TEST_F(DamagedLogTest, ARowCannotBeInsertedTwice) {
  insert(kRow);
  insert(kRow);
  EXPECT_STREQ(damage(), "A log record inserts a row over another.");
}

TEST_F(DamagedLogTest, AnAbsentRowCannotEnd) {
  buffer_.add_end(by(10), kRow, EndCause::kDeleted, {});
  EXPECT_STREQ(damage(), "A log record changes a row that does not exist.");
}

TEST_F(DamagedLogTest, ARowNeedsAnOpenPartition) {
  insert({PartitionId{1}, SlotId{0}});
  EXPECT_STREQ(damage(), "A log record names a partition that was never opened.");
}

TEST_F(DamagedLogTest, ASlotMustLieInTheFrame) {
  insert({PartitionId{0}, SlotId{kMaxSlots - 1}});
  EXPECT_STREQ(damage(), "A log record is malformed.");
}

TEST_F(DamagedLogTest, MutatedBytesLeaveASoundSegment) {
  Random random(1);
  outcomes_.of[11] = Outcome::kRecent;
  buffer_.add_open(kAlways, PartitionId{1}, layout_);
  // Short values, so that most mutations hit the structure.
  Cells cells = {"four", "heap string", std::nullopt, "1", std::nullopt, "", "sixsix", "22", "f"};
  for (uint16_t slot = 0; slot < 16; slot++) {
    const RowId row = {PartitionId{slot % 2U}, SlotId{slot}};
    buffer_.add_insert(by(10), row, layout_, values_of(cells));
    const Cell text = random.bytes(slot == 8 ? 2100 : slot);
    const ColumnValue changes[] = {{0, {}}, {5, value_of(text)}};
    buffer_.add_update(by(10 + slot % 2), row, layout_, changes);
    if (slot % 3 == 0) buffer_.add_end(by(11), row, EndCause::kMoved, kRow);
  }
  append_all(buffer_);
  arena_.set_limit(4 * kMegabyte);

  size_t refused = 0;
  for (int round = 0; round < 6000; round++) {
    std::vector<Page> pages = pages_;
    for (size_t count = 1 + random.below(3); count > 0; count--) {
      Page& page = pages[random.below(pages.size())];
      const size_t at = random.below(page.size());
      if (random.one_in(4)) {
        std::fill_n(&page[at], std::min(page.size() - at, 1 + random.below(12)), std::byte{0xff});
      } else {
        page[at] ^=
            static_cast<std::byte>(random.one_in(2) ? random.next() : 1U << random.below(8));
      }
    }
    Segment segment(account_);
    if (replay_into(segment, pages)) refused++;
    ASSERT_STREQ(verify(segment), nullptr) << round;
  }
  EXPECT_GT(refused, 1000U);
  EXPECT_LT(refused, 6000U);
}

}  // namespace
}  // namespace mmrel::test
