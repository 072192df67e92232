#include <deque>

#include "log_support.h"

namespace mmrel::test {
namespace {

class BinTest : public LogTest {
 protected:
  static constexpr size_t kPartitions = 3;
  static constexpr size_t kWriters = 3;

  // Writers share partitions. Each has rows of its own, as row locks would ensure.
  struct Writer {
    LogBuffer buffer{kHeapMemory};
    Xid xid = 0;
    PlainRows committed;
    PlainRows current;
  };

  void change(Random& random, Writer& writer, RowId id) {
    const auto [found, is_new] = writer.current.try_emplace(id.number());
    PlainRow& row = found->second;
    row.xid = writer.xid;
    if (is_new) {
      row.cells = random_cells(random, layout_);
      writer.buffer.add_insert(by(writer.xid), id, layout_, values_of(row.cells));
    } else if (random.one_in(4)) {
      writer.buffer.add_end(by(writer.xid), id, EndCause::kDeleted, {});
      writer.current.erase(found);
    } else {
      writer.buffer.add_update(by(writer.xid), id, layout_,
                               change_some(random, layout_, row.cells));
    }
  }

  void finish(Writer& writer, Outcome outcome) {
    if (outcome == Outcome::kAborted) {
      writer.buffer.discard_from(1);
      writer.current = writer.committed;
    } else {
      append_all(writer.buffer);
      writer.committed = writer.current;
    }
    outcomes_.of[std::exchange(writer.xid, 0)] = outcome;
  }

  // Returns the committed rows. The last transactions stay recent.
  PlainRows write_log(Random& random) {
    constexpr int kSteps = 400;
    for (uint32_t id = 0; id < kPartitions; id++)
      buffer_.add_open(kAlways, PartitionId{id}, layout_);
    append_all(buffer_);
    // Beyond 31 bits, since a frozen row keeps its raw xid.
    Xid next_xid = 0xfffff000;
    std::deque<Writer> writers(kWriters);
    for (int step = 0; step < kSteps; step++) {
      const size_t number = random.below(kWriters);
      Writer& writer = writers[number];
      if (writer.xid == 0) outcomes_.of[writer.xid = next_xid++] = Outcome::kAborted;
      change(random, writer,
             {static_cast<PartitionId>(random.below(kPartitions)),
              static_cast<SlotId>(random.below(8) * kWriters + number)});
      if (random.one_in(2)) append_once(writer.buffer);
      if (!random.one_in(5)) continue;
      const Outcome success = step < kSteps - 50 ? Outcome::kOld : Outcome::kRecent;
      finish(writer, random.one_in(4) ? Outcome::kAborted : success);
    }
    PlainRows rows;
    for (Writer& writer : writers) rows.merge(writer.committed);
    return rows;
  }

  // A partition's last image, and what the passes since have sorted.
  struct Stored {
    Page image;
    std::vector<Sorter::Sorted> passes;
  };

  void apply_stored(Replay& replay, PartitionId partition, const Stored& stored) {
    EXPECT_STREQ(replay.apply_bin(partition, stored.image).damage, nullptr);
    for (const Sorter::Sorted& sorted : stored.passes) apply_sorted(replay, partition, sorted);
  }

  // Replaces what is stored by its image, unless it ends inside a record.
  void checkpoint(Stored& stored) {
    Segment scratch(account_);
    Replay replay(scratch, Urgency::kWithinLimit, kHeapMemory);
    apply_stored(replay, PartitionId{0}, stored);
    (replay.is_inside_record() ? put_off_ : images_)++;
    if (replay.is_inside_record()) return;
    Bin image(kHeapMemory);
    write_image(scratch.partition(PartitionId{0}), image, kHeapMemory);
    stored = {page_of(image.bytes()), {}};
  }

  // Sorts the start of the log in passes of random length, and then replays the bins and the rest.
  PlainRows recover_in_passes(Random& random, bool with_checkpoints) {
    std::vector<Stored> stored(kPartitions);
    uint64_t sorted = 0;
    const size_t last = random.one_in(2) ? pages_.size() : 1 + random.below(pages_.size());
    for (size_t end = 0; end < last;) {
      end = std::min(last, end + 1 + random.below(pages_.size() / 4));
      const Sorter sorter = sort(sorted, end);
      sorted = sorter.next_sequence();
      for (size_t id = 0; id < kPartitions; id++) {
        if (sorter.find(id) == nullptr) continue;
        stored[id].passes.push_back(*sorter.find(id));
        if (with_checkpoints && random.one_in(2)) checkpoint(stored[id]);
      }
    }

    Segment segment(account_);
    Replay replay(segment, Urgency::kWithinLimit, kHeapMemory);
    for (uint32_t id = 0; id < kPartitions; id++) apply_stored(replay, PartitionId{id}, stored[id]);
    EXPECT_STREQ(apply_log(replay, pages_, sorted).damage, nullptr);
    EXPECT_STREQ(verify(segment), nullptr);
    return current_rows(segment);
  }

  const Layout& layout_ = layout_of(kMixedWidths);
  size_t images_ = 0;
  size_t put_off_ = 0;
};

TEST_F(BinTest, AnySplitIntoPassesGivesWhatTheWholeLogGives) {
  Random random(1);
  const PlainRows committed = write_log(random);
  ASSERT_GT(committed.size(), 30U);
  ASSERT_NO_FATAL_FAILURE(recover());
  ASSERT_TRUE(current_rows(segment_) == committed);
  for (int round = 0; round < 30; round++) {
    ASSERT_TRUE(recover_in_passes(random, round % 3 != 0) == committed) << round;
  }
  EXPECT_GT(images_, 0U);
  EXPECT_GT(put_off_, 0U);
}

TEST_F(BinTest, AClearedBinNamesItsAuthorAgain) {
  Bin bin(kHeapMemory);
  bin.add(7, RecordKind::kUpdate, SlotId{1}, 0);
  const Page first = page_of(bin.bytes());
  bin.clear();
  bin.add(7, RecordKind::kUpdate, SlotId{1}, 0);
  EXPECT_EQ(page_of(bin.bytes()), first);
}

}  // namespace
}  // namespace mmrel::test
