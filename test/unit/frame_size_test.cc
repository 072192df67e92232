// Frames that grow and are squeezed, against a model of their rows.
#include <thread>

#include "mmrel/kernel/gather.h"
#include "mmrel/kernel/listing.h"
#include "mmrel/storage/key_set.h"
#include "mmrel/storage/placement.h"
#include "support.h"

namespace mmrel::test {
namespace {

class FrameSizeTest : public ArenaTest {
 protected:
  static constexpr Width kWidths[] = {Width{4}, Width::kVariable};

  ~FrameSizeTest() override { scratch_.release(); }

  // The number determines the string, which may be in its field or in the heap.
  static Cells cells_of(uint32_t number) {
    return {std::string(reinterpret_cast<const char*>(&number), 4),
            std::string(number % 40, static_cast<char>('a' + number % 26))};
  }

  RowId add(uint32_t number) {
    const Cells cells = cells_of(number);
    RowId id{};
    EXPECT_TRUE(place_frozen_row(rows_, layout_, values_of(cells), Urgency::kWithinLimit,
                                 [&](const Row& row) { id = row.id(); }));
    EXPECT_TRUE(model_.emplace(id.number(), number).second);
    return id;
  }

  void fill(size_t partitions) {
    for (uint32_t number = 0; rows_.partition_count() < partitions; number++) add(number);
  }

  template <typename Chosen>
  void remove_if(Chosen chosen) {
    std::erase_if(model_, [&](const auto& entry) {
      const RowId id = RowId::from_number(entry.first);
      if (!chosen(id)) return false;
      const PartitionGuard guard(rows_.partition(id.partition));
      Row(guard, id.slot).release();
      rows_.note_room(guard);
      return true;
    });
  }

  void update(RowId id, uint32_t number) {
    const Cells cells = cells_of(number);
    const ColumnValue changes[] = {{0, value_of(cells[0])}, {1, value_of(cells[1])}};
    const PartitionGuard guard(rows_.partition(id.partition));
    EXPECT_TRUE(Row(guard, id.slot).overwrite(changes, {}, Urgency::kWithinLimit));
    model_[id.number()] = number;
  }

  // Reads as a scan does. Returns the rows that no writer kept it from reading.
  std::map<uint64_t, uint32_t> scan(const Partition& partition, SlotRange range = {}) {
    Handle pointers[kBatchSize];
    RowList left_out;
    const size_t count = list_rows(partition, range, nullptr, 0, pointers, left_out);
    if (left_out.size() > 0) return {};
    gatherer_.locate(rows_, {pointers, count});
    gatherer_.read({0, 4, false, true, 0}, numbers_, scratch_, left_out);
    if (left_out.size() > 0) return {};
    gatherer_.read({1, 0, true, true, 0}, strings_, scratch_, left_out);
    if (left_out.size() > 0) return {};

    std::map<uint64_t, uint32_t> found;
    for (size_t at = 0; at < count; at++) {
      const auto number = static_cast<uint32_t>(numbers_.values[at]);
      EXPECT_EQ(std::string(std::bit_cast<const char*>(strings_.values[at]), number % 40),
                cells_of(number)[1]);
      found[tuple_pointer::row(pointers[at]).number()] = number;
    }
    scratch_.clear();
    return found;
  }

  void check_against_model(size_t cut = 37) {
    std::map<uint64_t, uint32_t> scanned;
    rows_.for_each_partition([&](Partition& partition) {
      EXPECT_STREQ(partition.verify(PartitionGuard(partition)), nullptr);
      scanned.merge(scan(partition, {0, cut}));
      scanned.merge(scan(partition, {cut, kMaxSlots}));
      for (size_t slot = 0; slot < kMaxSlots; slot++) {
        const RowId id = {partition.id(), static_cast<SlotId>(slot)};
        ASSERT_EQ(partition.peek_state(id.slot) == SlotState::kLive, model_.contains(id.number()));
      }
    });
    EXPECT_EQ(scanned, model_);
  }

  // Returns the number of looks after which nothing is left to squeeze.
  int looks_until_squeezed() {
    int looks = 1;
    for (size_t budget = SIZE_MAX; rows_.squeeze_quiet(budget);) looks++;
    return looks;
  }

  Segment rows_{account_};
  const Layout& layout_ = *rows_.intern_layout(kWidths);
  std::map<uint64_t, uint32_t> model_;  // by RowId::number()
  Scratch scratch_{kHeapMemory};
  Gatherer gatherer_{};
  Column numbers_{};
  Column strings_{};
};

TEST_F(FrameSizeTest, AFirstFrameGrowsWithItsRows) {
  size_t bytes = 0;
  for (uint32_t number = 0; number < 300; number++) {
    add(number);
    bytes += layout_.slot_size() + (number % 40 > StringRef::kLongestInField ? number % 40 : 0);
    ASSERT_LE(rows_.frame_bytes(),
              bytes <= 2048 ? std::max<size_t>(2 * bytes, 256) : bytes * 4 / 3);
  }
  EXPECT_EQ(rows_.usage().outside_bytes, 0U);
  check_against_model();
}

TEST_F(FrameSizeTest, AFrameThatGrowsTakesAsManyRowsAsAFullOne) {
  while (rows_.partition_count() < 8) add(33);
  EXPECT_EQ(rows_.partition(PartitionId{0}).slot_count(),
            rows_.partition(PartitionId{6}).slot_count());
  EXPECT_EQ(looks_until_squeezed(), 1);
  EXPECT_EQ(rows_.frame_bytes(), 8 * kFrameSize);
}

TEST_F(FrameSizeTest, MemoryFallsWithTheRowsAndComesBackWithThem) {
  const StayOnCpu stay;
  Random random(1);
  fill(200);
  const size_t count = model_.size();
  const size_t full = arena_.bytes_in_use();
  remove_if([&](RowId /*row*/) { return random.one_in(2); });
  EXPECT_TRUE(rows_.squeeze_some(150));
  EXPECT_FALSE(rows_.squeeze_some(150));
  EXPECT_LT(arena_.bytes_in_use(), full * 65 / 100);
  remove_if([&](RowId /*row*/) { return !random.one_in(5); });
  rows_.squeeze_some();
  EXPECT_LT(arena_.bytes_in_use(), full * 22 / 100);
  check_against_model();

  for (uint32_t number = 0; model_.size() < count; number++) add(number);
  EXPECT_LE(rows_.partition_count(), 201U);
  check_against_model();
}

TEST_F(FrameSizeTest, RandomChangesAgreeWithAModel) {
  Random random(2);
  fill(7);
  for (int round = 0; round < 60; round++) {
    const size_t share = 1 + random.below(10);
    remove_if([&](RowId /*row*/) { return random.below(10) < share; });
    if (!random.one_in(4)) rows_.squeeze_some();
    for (const auto& [row, number] : model_) {
      if (round % 2 == 0) update(RowId::from_number(row), static_cast<uint32_t>(random.next()));
    }
    ASSERT_NO_FATAL_FAILURE(check_against_model(1 + random.below(kMaxSlots - 1)));
    for (size_t left = random.below(4000); left > 0; left--)
      add(static_cast<uint32_t>(random.next()));
  }
}

TEST_F(FrameSizeTest, UpdatesLeaveASqueezedFrameSmall) {
  fill(6);
  remove_if([](RowId row) { return index_of(row.slot) % 10 != 0; });
  rows_.squeeze_some();
  const size_t squeezed = rows_.frame_bytes();
  for (uint32_t round = 0; round < 50; round++) {
    for (const auto& [row, number] : model_) update(RowId::from_number(row), number + 1);
  }
  EXPECT_LT(rows_.frame_bytes(), 2 * squeezed);
  EXPECT_EQ(rows_.usage().outside_bytes, 0U);
  check_against_model();
}

TEST_F(FrameSizeTest, APartitionThatIsRefilledWaitsLongerEachTime) {
  fill(2);
  const auto drain = [&] { remove_if([](RowId row) { return index_of(row.slot) % 10 != 0; }); };
  for (const int looks : {2, 3, 5, 9}) {
    drain();
    EXPECT_EQ(looks_until_squeezed(), looks);
    add(1);
  }

  size_t budget = 1;
  for (int look = 0; look < 300; look++) {
    update({}, 1);
    EXPECT_TRUE(rows_.squeeze_quiet(budget));
  }
  EXPECT_EQ(budget, 1U);
}

TEST_F(FrameSizeTest, SqueezingNeedsNoFreeMemoryAndAFailedInsertLosesNoRoom) {
  const StayOnCpu stay;
  fill(6);
  remove_if([](RowId row) { return index_of(row.slot) % 10 != 0; });
  exhaust_memory();
  rows_.squeeze_some();
  EXPECT_LT(rows_.frame_bytes(), kFrameSize * 2);

  const Partition* first = rows_.first_with_room();
  const Cells cells = cells_of(1);
  EXPECT_FALSE(place_frozen_row(rows_, layout_, values_of(cells), Urgency::kWithinLimit,
                                [](Row& /*row*/) {}));
  EXPECT_EQ(rows_.first_with_room(), first);
  check_against_model();
}

TEST_F(FrameSizeTest, KeysAreSqueezedWithTheirRows) {
  fill(20);
  KeySet& set = *rows_.declare_key_set({KeySetId{1}, kWidths});
  for (const auto& [row, number] : model_) {
    const RowId id = RowId::from_number(row);
    const Cells key = cells_of(number);
    set.add(PartitionGuard(rows_.partition(id.partition)), id.slot, values_of(key),
            Urgency::kWithinLimit);
  }
  const size_t full = set.bytes();
  remove_if([](RowId row) { return index_of(row.slot) % 10 != 0; });
  rows_.squeeze_some();
  EXPECT_LT(set.bytes(), full / 4);

  Vector<std::byte> buffer(kHeapMemory);
  for (const auto& [row, number] : model_) {
    const KeyRef ref = set.find(RowId::from_number(row)).value();
    Value key[2];
    ASSERT_EQ(set.row_of(ref).number(), row);
    ASSERT_EQ(cell_of(set.read(ref, buffer, key)[1]), cells_of(number)[1]);
  }
}

TEST_F(FrameSizeTest, ReadersFindEveryRowWhileItsFrameShrinksAndGrows) {
  fill(2);
  remove_if(
      [](RowId row) { return row.partition != PartitionId{} || index_of(row.slot) % 3 == 0; });
  remove_if([](RowId row) { return index_of(row.slot) % 5 == 0; });
  Partition& partition = rows_.partition(PartitionId{});
  const std::jthread writer([&](const std::stop_token& stop) {
    // Some pauses must outlast a scan, or with a CPU of its own this would spoil every one.
    for (unsigned round = 0; !stop.stop_requested(); round++) {
      const std::chrono::microseconds pause(1U << (round % 15));
      EXPECT_TRUE(partition.squeeze(PartitionGuard(partition)));
      std::this_thread::sleep_for(pause);
      EXPECT_TRUE(partition.reach_slot(PartitionGuard(partition), SlotId{}, Urgency::kWithinLimit));
      std::this_thread::sleep_for(pause);
    }
  });
  for (int reads = 0; reads < 200;) {
    const auto found = scan(partition);
    if (found.empty()) continue;
    ASSERT_EQ(found, model_);
    for (const auto& [row, number] : model_)
      ASSERT_EQ(partition.peek<uint32_t>(RowId::from_number(row).slot, layout_.field(0).offset),
                number);
    reads++;
  }
}

}  // namespace
}  // namespace mmrel::test
