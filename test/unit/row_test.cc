#include <map>

#include "mmrel/storage/large_value.h"
#include "support.h"

namespace mmrel::test {
namespace {

class RowTest : public ArenaTest {
 protected:
  // A row's versions, oldest first.
  using History = std::vector<Cells>;

  const Layout& layout() const { return *partition_.layout(); }

  static Cells with_text(size_t size, char letter = 'x') {
    Cells cells(std::size(kMixedWidths));
    cells[1] = std::string(size, letter);
    return cells;
  }
  static StringRef::Place place_of_text(const Row& row) {
    return StringRef::at(row.bytes() + row.layout().field(1).offset).place();
  }
  static bool set_text(Row& row, const Cell& text) {
    const ColumnValue change = {1, value_of(text)};
    return row.update({&change, 1}, {2, 0});
  }

  // Returns false if the change found memory full.
  bool change_at_random(Random& random) {
    if (random.one_in(50)) partition_.squeeze(guard_);
    if (model_.empty() || random.one_in(5)) {
      const Cells cells = random_cells(random, layout());
      if (const auto slot = add_row(guard_, cells)) {
        EXPECT_TRUE(model_.emplace(*slot, History{cells}).second);
      }
      return true;
    }
    const auto chosen = std::next(model_.begin(), std::ptrdiff_t(random.below(model_.size())));
    Row row(guard_, chosen->first);
    History& history = chosen->second;
    const size_t action = random.below(10);
    if (action < 5 && row.has_spare_tag()) {
      Cells cells = history.back();
      if (!row.update(change_some(random, layout(), cells), {2, 0})) return false;
      history.push_back(cells);
    } else if (action < 7 && history.size() > 1) {
      row.revert();
      history.pop_back();
    } else if (action == 7 && history.size() > 1) {
      const size_t kept = 1 + random.below(history.size() - 1);
      Note* undo = row.newest_undo();
      for (size_t step = 1; step < kept; step++) undo = undo->next;
      row.forget_from(*static_cast<UndoNote*>(undo));
      history.erase(history.begin(), history.end() - std::ptrdiff_t(kept));
    } else if (action == 8) {
      EXPECT_NE(row.add_lock(3, LockMode::kShare), nullptr);
    } else if (action == 9) {
      if (random.one_in(2)) row.kill();
      row.release();
      model_.erase(chosen);
    }
    return true;
  }

  void check_against_model() {
    ASSERT_STREQ(partition_.verify(guard_), nullptr);
    ASSERT_EQ(partition_.used_count(), model_.size());
    for (const auto& [slot, history] : model_) {
      const Row row(guard_, slot);
      ASSERT_TRUE(row_holds(row, history.back()));
      ASSERT_EQ(size_t{row.header().undo_count}, history.size() - 1);
      const Note* undo = row.newest_undo();
      for (size_t version = history.size() - 1; version-- > 0; undo = undo->next) {
        ASSERT_TRUE(version_holds(row, static_cast<const UndoNote*>(undo), history[version]));
      }
    }
  }

  Segment segment_{account_};
  Partition& partition_ = open_partition(segment_, kMixedWidths);
  const PartitionGuard guard_{partition_};
  std::map<SlotId, History> model_;
};

TEST_F(RowTest, RandomChangesAgreeWithAModel) {
  Random random(1);
  for (int step = 0; step < 8000; step++) {
    ASSERT_TRUE(change_at_random(random));
    if (step % 100 == 0) {
      ASSERT_NO_FATAL_FAILURE(check_against_model());
    }
  }
  partition_.close(guard_);
  EXPECT_EQ(partition_.note_bytes(), 0U);
  EXPECT_EQ(partition_.segment().usage().outside_bytes, 0U);
}

TEST_F(RowTest, AChangeThatFindsMemoryFullChangesNothing) {
  Random random(2);
  size_t failures = 0;
  for (int step = 0; step < 6000; step++) {
    if (step == 500) arena_.set_limit(0);
    if (change_at_random(random)) continue;
    if (failures++ % 8 == 0) {
      ASSERT_NO_FATAL_FAILURE(check_against_model());
    }
  }
  EXPECT_GT(failures, 0U);
  check_against_model();
}

TEST_F(RowTest, AFailedFillLeavesTheSlotFree) {
  Cells cells = with_text(100);
  cells.back() = std::string(kFrameSize, 'y');
  arena_.set_limit(0);
  EXPECT_FALSE(add_row(guard_, cells));
  EXPECT_EQ(partition_.used_count(), 0U);
  EXPECT_STREQ(partition_.verify(guard_), nullptr);
}

TEST_F(RowTest, DeletingAndRevertingWorkWhenMemoryIsFull) {
  const StayOnCpu stay;
  Row row(guard_, add_row(guard_, with_text(5000)).value());
  ASSERT_TRUE(set_text(row, "short"));
  exhaust_memory();
  EXPECT_FALSE(set_text(row, "other"));
  row.revert();
  EXPECT_TRUE(row_holds(row, with_text(5000)));
  for (Xid xid = 3; xid < 10; xid++) EXPECT_NE(row.add_lock(xid, LockMode::kShare), nullptr);
  EXPECT_NE(row.add_end({3, 0}, EndCause::kDeleted), nullptr);
}

TEST_F(RowTest, AStringsLengthAndTheRoomDecideItsPlace) {
  using enum StringRef::Place;
  for (const auto& [size, place] :
       {std::pair{0, kField}, {7, kField}, {8, kHeap}, {2048, kHeap}, {2049, kLarge}}) {
    const Row row(guard_, add_row(guard_, with_text(size)).value());
    EXPECT_EQ(place_of_text(row), place) << size;
    EXPECT_TRUE(row_holds(row, with_text(size)));
    EXPECT_FALSE(row_holds(row, with_text(size + 1)));
  }
  Row row(guard_, SlotId{0});
  for (int version = 0; version < 20; version++) ASSERT_TRUE(set_text(row, std::string(2000, 'x')));
  EXPECT_EQ(place_of_text(row), kSpilled);
  EXPECT_TRUE(row_holds(row, with_text(2000)));
}

TEST_F(RowTest, CompactionKeepsEndlessUpdatesInTheHeap) {
  const SlotId bystander = add_row(guard_, with_text(300, 'b')).value();
  Row row(guard_, add_row(guard_, with_text(1000, 0)).value());
  for (int version = 1; version < 300; version++) {
    ASSERT_TRUE(set_text(row, std::string(1000, static_cast<char>(version))));
    ASSERT_EQ(partition_.segment().usage().outside_bytes, 0U);
    ASSERT_TRUE(
        version_holds(row, row.newest_undo(), with_text(1000, static_cast<char>(version - 1))));
    row.forget_from(*row.newest_undo());
  }
  EXPECT_TRUE(row_holds(Row(guard_, bystander), with_text(300, 'b')));
}

TEST_F(RowTest, TheHeapGivesWayToASlotThatReplayNeeds) {
  while (const auto slot = add_row(guard_, with_text(2000))) model_[*slot] = {with_text(2000)};
  const size_t last = kFrameSize / layout().slot_size() - 1;
  ASSERT_TRUE(partition_.reach_slot(guard_, static_cast<SlotId>(last), Urgency::kWithinLimit));
  EXPECT_EQ(partition_.slot_count(), last + 1);
  check_against_model();
}

TEST_F(RowTest, TagsRunOutBeforeTheyRepeat) {
  Row row(guard_, add_row(guard_, with_text(1)).value());
  size_t versions = 1;
  for (; row.has_spare_tag(); versions++) ASSERT_TRUE(set_text(row, "a"));
  EXPECT_EQ(versions, kVersionTags);
  EXPECT_STREQ(row.verify(), nullptr);

  row.forget_from(*row.newest_undo());
  ASSERT_TRUE(set_text(row, "b"));
  EXPECT_EQ(row.header().tag(), VersionTag{0});
  row.revert();
  EXPECT_EQ(row.header().tag(), VersionTag{kVersionTags - 1});
}

TEST_F(RowTest, NotesComeAndGoAroundTheUndo) {
  Row row(guard_, add_row(guard_, with_text(1), 7, CommitState::kFrozen).value());
  EXPECT_EQ(partition_.next_pending(guard_, 0), kMaxSlots);
  row.add_lock(10, LockMode::kKeyShare);
  EXPECT_EQ(partition_.next_pending(guard_, 0), 0U);
  ASSERT_TRUE(set_text(row, "a"));
  SpeculationNote* speculation = row.add_speculation(11, 5);
  row.add_lock(12, LockMode::kExclusive);
  EndNote* end = row.add_end({12, 1}, EndCause::kMoved);
  EXPECT_EQ(row.end(), end);
  EXPECT_EQ(row.find_note(NoteKind::kSpeculation), speculation);
  EXPECT_STREQ(row.verify(), nullptr);

  std::vector<Xid> lockers;
  row.for_each_lock([&](LockNote& lock) {
    lockers.push_back(Xid{lock.stamp.xid});
    row.drop_note(lock);
  });
  EXPECT_EQ(lockers, (std::vector<Xid>{12, 10}));
  row.drop_note(*end);
  row.drop_note(*speculation);
  EXPECT_EQ(row.end(), nullptr);
  row.revert();
  EXPECT_EQ(row.header().stamp.xid, 7U);
  EXPECT_TRUE(row.header().commit_state == CommitState::kFrozen);
  EXPECT_EQ(partition_.note_bytes(), 0U);
}

TEST(LockModeTest, ConflictsAreThoseOfSqlRowLocks) {
  const char* const table[] = {"...x", "..xx", ".xxx", "xxxx"};
  for (uint8_t a = 0; a < 4; a++) {
    for (uint8_t b = 0; b < 4; b++)
      EXPECT_EQ(conflicts(LockMode{a}, LockMode{b}), table[a][b] == 'x');
  }
}

class LargeValueTest : public ArenaTest {};

TEST_F(LargeValueTest, IsSharedByRowsAndOutlivesTheirSegmentWhilePinned) {
  const std::vector<std::byte> bytes(100000, std::byte{7});
  const size_t at_rest = arena_.bytes_in_use();
  const std::byte* stored = nullptr;
  {
    Segment segment(account_);
    const Width widths[] = {Width::kVariable};
    Partition& partition = *segment.take_vacant();
    const PartitionGuard guard(partition);
    ASSERT_TRUE(partition.open(guard, *segment.intern_layout(widths), Urgency::kWithinLimit));
    ASSERT_TRUE(partition.reach_slot(guard, SlotId{1}, Urgency::kWithinLimit));
    Row first(guard, SlotId{0});
    Value value = {bytes.data(), bytes.size()};
    ASSERT_TRUE(first.fill({&value, 1}, {}, CommitState::kFrozen, Urgency::kWithinLimit));
    const size_t with_one_row = account_.bytes();

    value.data = stored = StringRef::at(first.bytes() + Layout::string_offset(0)).data(nullptr);
    const uint16_t shared[] = {0};
    Row second(guard, SlotId{1});
    ASSERT_TRUE(second.fill({&value, 1}, {}, CommitState::kFrozen, Urgency::kWithinLimit, shared));
    EXPECT_EQ(account_.bytes(), with_one_row);
    first.release();
    EXPECT_EQ(account_.bytes(), with_one_row);
    EXPECT_TRUE(second.holds(0, {bytes.data(), bytes.size()}));
    EXPECT_STREQ(partition.verify(guard), nullptr);
    LargeValue::around(stored).pin();
  }
  EXPECT_EQ(account_.bytes(), 0U);
  const size_t while_pinned = arena_.bytes_in_use();
  EXPECT_GE(while_pinned, at_rest + bytes.size());
  EXPECT_TRUE(std::equal(bytes.begin(), bytes.end(), stored));
  LargeValue::around(stored).unpin(arena_);
  EXPECT_LE(arena_.bytes_in_use() + bytes.size(), while_pinned);
}

}  // namespace
}  // namespace mmrel::test
