// A log of pages in plain memory, standing in for a table's file.
#pragma once

#include <map>

#include "mmrel/log/log_buffer.h"
#include "mmrel/log/replay.h"
#include "mmrel/log/sorter.h"
#include "support.h"

namespace mmrel::test {

using Page = std::vector<std::byte>;

inline Page page_of(Bytes bytes) { return {bytes.begin(), bytes.end()}; }

inline constexpr Author kAlways = {0, BatchKind::kFrozen, 0};

inline Author by(Xid xid, uint32_t scope = 1) { return {xid, BatchKind::kTransactional, scope}; }

// A transaction that is not listed is old.
class Outcomes final : public OutcomeSource {
 public:
  Outcome outcome_of(Xid xid) override { return of.contains(xid) ? of[xid] : Outcome::kOld; }

  std::map<Xid, Outcome> of;
};

// Hands out the pages of each strand. A page's number tells its strand and its place there.
class PagesInMemory final : public LogPages {
 public:
  explicit PagesInMemory(std::vector<std::span<const Page>> strands)
      : strands_(std::move(strands)), read_(strands_.size()) {}

  std::optional<Bytes> next_page(size_t strand) override {
    if (read_.at(strand) == strands_[strand].size()) return std::nullopt;
    return strands_[strand][read_[strand]++];
  }
  PageNumber current_page(size_t strand) const override {
    return static_cast<PageNumber>(read_.at(strand) * kMaxStrands + strand);
  }
  Bytes page(PageNumber page) const {
    const auto number = static_cast<size_t>(page);
    return strands_.at(number % kMaxStrands)[number / kMaxStrands - 1];
  }

 private:
  std::vector<std::span<const Page>> strands_;
  std::vector<uint32_t> read_;
};

class LogTest : public ArenaTest {
 protected:
  static constexpr size_t kPageSize = 2048;

  // Fills a strand's last page, and starts another if the buffer has more.
  void append_once(LogBuffer& buffer, std::vector<Page>& strand) {
    Page& page = strand.back();
    const size_t used = page.size();
    const bool overflows = buffer.overflows(kPageSize - used);
    const bool had_records = !buffer.empty();
    page.resize(kPageSize);
    page.resize(used + buffer.pack(std::span(page).subspan(used), sequence_));
    EXPECT_TRUE(overflows ? !buffer.empty() : page.size() > used || !had_records);
    if (!buffer.empty()) strand.emplace_back();
  }
  void append_once(LogBuffer& buffer) { append_once(buffer, pages_); }

  void append_all(LogBuffer& buffer) {
    while (!buffer.empty()) append_once(buffer);
  }

  // Applies the batches from number `sorted` on.
  Fault apply_log(Replay& replay, const std::vector<Page>& pages, uint64_t sorted = 0) {
    PagesInMemory source({pages});
    return LogReader(source, 1, sorted).for_each([&](const Batch& batch) {
      return replay.apply_batch(batch, outcomes_);
    });
  }

  Fault replay_into(Segment& segment, const std::vector<Page>& pages, uint64_t sorted = 0) {
    Replay replay(segment, Urgency::kWithinLimit, kHeapMemory);
    if (const Fault fault = apply_log(replay, pages, sorted)) return fault;
    segment.for_each_partition(
        [](Partition& partition) { finish_replay(PartitionGuard(partition)); });
    segment.unseal_all();
    return {};
  }

  // Sorts the first `page_count` pages, and expects that to work.
  Sorter sort(uint64_t sorted = 0, size_t page_count = SIZE_MAX) {
    append_all(buffer_);
    Sorter sorter(sorted, 0, outcomes_, kHeapMemory);
    PagesInMemory source({std::span(pages_).first(std::min(page_count, pages_.size()))});
    LogReader log(source, 1, sorted);
    EXPECT_STREQ(sorter.sort(log).damage, nullptr);
    return sorter;
  }

  // Replays what a sort of pages_ has found for a partition, and expects that to work.
  void apply_sorted(Replay& replay, PartitionId partition, const Sorter::Sorted& sorted) {
    const PagesInMemory source({pages_});
    for (const Extent& extent : sorted.adopted())
      EXPECT_FALSE(replay.apply_adopted(partition, source.page(extent.page), extent));
    EXPECT_FALSE(replay.apply_bin(partition, sorted.bin.bytes()));
  }

  // Replays into segment_, and expects that to work.
  void recover(uint64_t sorted = 0) {
    append_all(buffer_);
    const Fault fault = replay_into(segment_, pages_, sorted);
    ASSERT_STREQ(fault.damage, nullptr);
    ASSERT_FALSE(fault.out_of_memory);
    ASSERT_STREQ(verify(segment_), nullptr);
  }

  const Layout& layout_of(std::span<const Width> widths) {
    return *Layout::create(account_, widths, nullptr);
  }

  LogBuffer buffer_{kHeapMemory};
  std::vector<Page> pages_{1};
  std::atomic<uint64_t> sequence_{0};
  Outcomes outcomes_;
  Segment segment_{account_};
};

// Writes rows of one text column into partition 0.
class TextLogTest : public LogTest {
 protected:
  static constexpr Width kText[] = {Width::kVariable};

  TextLogTest() { buffer_.add_open(kAlways, PartitionId{0}, text_); }

  static RowId row(uint16_t slot) { return {PartitionId{0}, SlotId{slot}}; }

  void insert(const Author& author, uint16_t slot, const Cell& text) {
    const Value value = value_of(text);
    buffer_.add_insert(author, row(slot), text_, {&value, 1});
  }
  void update(const Author& author, uint16_t slot, const Cell& text) {
    const ColumnValue change = {0, value_of(text)};
    buffer_.add_update(author, row(slot), text_, {&change, 1});
  }

  const Layout& text_ = layout_of(kText);
};

}  // namespace mmrel::test
