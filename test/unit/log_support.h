// A log of pages in plain memory, standing in for a table's file.
#pragma once

#include <map>

#include "mmrel/log/log_buffer.h"
#include "mmrel/log/replay.h"
#include "support.h"

namespace mmrel::test {

using Page = std::vector<std::byte>;

inline constexpr Author kAlways = {0, BatchKind::kFrozen, 0};

inline Author by(Xid xid, uint32_t scope = 1) { return {xid, BatchKind::kTransactional, scope}; }

// A transaction that is not listed is old.
class Outcomes final : public OutcomeSource {
 public:
  Outcome outcome_of(Xid xid) override { return of.contains(xid) ? of[xid] : Outcome::kOld; }

  std::map<Xid, Outcome> of;
};

class LogTest : public ArenaTest {
 protected:
  static constexpr size_t kPageSize = 2048;

  // Fills the last page, and starts another if the buffer has more.
  void append_once(LogBuffer& buffer) {
    Page& page = pages_.back();
    const size_t used = page.size();
    page.resize(kPageSize);
    const LogBuffer::Packed packed = buffer.pack(std::span(page).subspan(used), sequence_);
    page.resize(used + packed.size);
    sequence_ = packed.next_sequence;
    buffer.consume(packed);
    if (!buffer.empty()) pages_.emplace_back();
  }

  void append_all(LogBuffer& buffer) {
    while (!buffer.empty()) append_once(buffer);
  }

  ReplayFault replay_into(Segment& segment, const std::vector<Page>& pages, uint64_t settled = 0) {
    Replay replay(segment, settled, outcomes_, kHeapMemory);
    for (const Page& page : pages) {
      if (const ReplayFault fault = replay.apply_page(page)) return fault;
    }
    replay.finish();
    return {};
  }

  // Replays everything into segment_, and expects that to work.
  void recover(uint64_t settled = 0) {
    append_all(buffer_);
    const ReplayFault fault = replay_into(segment_, pages_, settled);
    ASSERT_STREQ(fault.damage, nullptr);
    ASSERT_FALSE(fault.out_of_memory);
    ASSERT_STREQ(verify(segment_), nullptr);
  }

  const Layout& layout_of(std::span<const Width> widths) {
    return *Layout::create(arena_, widths, nullptr);
  }

  LogBuffer buffer_{kHeapMemory};
  std::vector<Page> pages_{1};
  uint64_t sequence_ = 0;
  Outcomes outcomes_;
  Segment segment_{arena_};
};

}  // namespace mmrel::test
