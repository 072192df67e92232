#include "support.h"

namespace mmrel::test {
namespace {

using LayoutTest = ArenaTest;

TEST_F(LayoutTest, FieldsAreAlignedAndApartFromEachOtherAndTheNulls) {
  Random random(1);
  for (int round = 0; round < 200; round++) {
    std::vector<Width> widths(random.below(40));
    for (Width& width : widths) width = static_cast<Width>(random.below(17));
    const Layout& layout = *Layout::create(account_, widths, nullptr);
    ASSERT_TRUE(layout.describes(widths));
    ASSERT_EQ(layout.slot_size() % 8, 0U);

    std::vector<std::byte> slot(layout.slot_size());
    for (size_t column = 0; column < widths.size(); column++) {
      ASSERT_FALSE(layout.is_null(slot.data(), column));
      layout.set_null(slot.data(), column, true);
    }
    size_t strings = 0;
    for (size_t column = 0; column < widths.size(); column++) {
      const Layout::Field& field = layout.field(column);
      ASSERT_EQ(field.size, field.is_string() ? 8 : static_cast<int>(widths[column]));
      ASSERT_GE(field.offset, kSlotHeaderSize);
      ASSERT_EQ(field.offset % std::min(8, field.size & -field.size), 0);
      if (field.is_string()) {
        ASSERT_EQ(field.offset, Layout::string_offset(strings++));
      }
      for (size_t at = 0; at < field.size; at++) {
        ASSERT_EQ(std::exchange(slot.at(field.offset + at), std::byte{1}), std::byte{0});
      }
    }
    ASSERT_EQ(layout.string_count(), strings);
  }
}

TEST_F(LayoutTest, TheWidestRowFitsInAFrame) {
  const std::vector<Width> widths(kMaxColumns, Width::kWidest);
  const size_t size = Layout::create(account_, widths, nullptr)->slot_size();
  EXPECT_GT(size, kMaxColumns * 16);
  EXPECT_LE(size, kFrameSize);
}

TEST_F(LayoutTest, ASegmentKeepsOneOfEach) {
  Segment segment(account_);
  const std::span<const Width> widths = kMixedWidths;
  const Layout* first = segment.intern_layout(widths.first(3));
  EXPECT_NE(segment.intern_layout(widths.first(4)), first);
  EXPECT_NE(segment.intern_layout(widths.last(3)), first);
  EXPECT_EQ(segment.intern_layout(widths.first(3)), first);
}

}  // namespace
}  // namespace mmrel::test
