#include "mmrel/recovery/append.h"

// clang-format off
#include <boost/container/static_vector.hpp>
// clang-format on

#include "mmrel/pg/test_points.h"
#include "mmrel/recovery/wal.h"

extern "C" {
#include "access/xloginsert.h"
}

namespace mmrel {
namespace {

// The strand that this process tries first, in any table that has begun it.
size_t preferred_strand = 0;

// Locks a tail, and returns the number of its strand. If all are locked it spins and yields before
// it sleeps: once writers sleep on a lock, each loses its CPU to the next one that it wakes, and
// the queue never empties.
size_t lock_some_tail(StoredTable& table) {
  constexpr int kSpinTries = 110;
  LogTails& tails = table.log.tails;
  const size_t first =
      racy_load(tails[preferred_strand].page) != PageNumber::kNone ? preferred_strand : 0;
  if (tails[first].lock.try_acquire()) return first;

  const size_t count =
      racy_load(table.space.root.version) >= kFirstVersionWithStrands ? kMaxStrands : 1;
  Backoff backoff;
  for (int tries = 0; tries < kSpinTries; tries++, backoff.pause()) {
    for (size_t strand = 0; strand < count; strand++) {
      if (tails[strand].lock.try_acquire()) return preferred_strand = strand;
    }
  }
  tails[first].lock.acquire();
  return first;
}

// Returns whether the backlog has reached another multiple of worth_sorting(). Each multiple wakes
// the recovery processor, because a running transaction may have blocked its earlier pass.
bool add_to_backlog(Backlog& backlog, size_t bytes) {
  const size_t before = backlog.log_bytes.fetch_add(bytes, std::memory_order_relaxed);
  if (before == 0) backlog.log_since = seconds_now();
  const size_t amount = backlog.worth_sorting();
  if (before + bytes < amount || before / amount == (before + bytes) / amount) return false;
  if (before < amount) backlog.pass_due_since = seconds_now();
  return true;
}

using PageAppends = boost::container::static_vector<PageAppend, kMaxPagesPerRecord>;

// One table's share of a WAL record: a tail, its page, and a fresh page if the records overflow
// that one. All that can fail is done by the constructor. After an error the abort releases the
// locks.
//
// Without records it always takes a fresh page, and puts an empty batch there. Some page of the log
// must show how far the sequence numbers have got.
class LockedTail {
 public:
  // The caller has locked the strand's tail.
  LockedTail(const LogAppend& append, size_t strand)
      : file_(*append.file),
        table_(*append.table),
        records_(*append.records),
        strand_(strand),
        tail_(table_.log.tails[strand_]) {
    if (tail_.page == PageNumber::kNone) begin_strand();
    last_ = tail_.recent_buffer = file_.lock_page(tail_.page, tail_.recent_buffer);
    // The buffer may have been evicted and read back since the file was opened.
    const Bytes contents = contents_of(last_);
    if (contents.size() < sizeof(PageHead) ||
        load_unaligned<PageHead>(contents.data()).file_id != table_.file_id()) {
      file_.fail(tail_.page, "The last page of the log is not one of this file's.");
    }
    if (records_.empty() || records_.overflows(kPageRoom - contents.size())) lock_fresh_page();
  }

  size_t page_count() const { return BufferIsValid(fresh_) ? 2 : 1; }

  // Fills the pages, and lists those that need WAL. Returns what add_to_backlog does.
  bool write(PageAppends& logged) {
    assert(CritSectionCount > 0);
    const bool is_empty = records_.empty();
    const PageAppend last = {last_, PageState::kWritten, pack_into(last_)};
    size_t size = last.size;
    if (BufferIsValid(fresh_)) {
      apply_write({fresh_, PageState::kFresh, 0, bytes_of(fresh_head_)});
      const PageAppend fresh = {fresh_, PageState::kFresh,
                                is_empty ? add_empty_batch(fresh_) : pack_into(fresh_)};
      assert(fresh.size > 0);
      size += fresh.size;
      link_pages(last_, tail_.spare);
      move_tail();
      if (file_.needs_wal) logged.push_back(fresh);
    }
    if (file_.needs_wal) logged.push_back(last);
    return add_to_backlog(table_.backlog, size);
  }

  void unlock() {
    if (BufferIsValid(fresh_)) UnlockReleaseBuffer(fresh_);
    UnlockReleaseBuffer(last_);
    tail_.lock.release();
  }

 private:
  // A page that a crash leaves unlinked is free.
  void lock_fresh_page() {
    FileSpace& space = table_.space;
    space.lock.acquire();
    if (tail_.spare == PageNumber::kNone) tail_.spare = take_page(file_, space);
    fresh_head_ = head_for(space.root, PageKind::kLog, PageNumber::kNone);
    space.lock.release();
    fresh_head_.strand = static_cast<uint8_t>(strand_);
    reach(TestPoint::kPageTaken);
    fresh_ = file_.lock_blank_page(tail_.spare);
  }

  void move_tail() {
    racy_store(tail_.page, std::exchange(tail_.spare, PageNumber::kNone));
    tail_.recent_buffer = fresh_;
  }

  // Gives the strand an empty first page.
  void begin_strand() {
    lock_fresh_page();
    const Buffer buffer = file_.lock_page(PageNumber::kRoot);
    RootPage root = file_.root_in(buffer);
    root.strand_count = std::max(root.strand_count, static_cast<uint32_t>(strand_ + 1));
    root.strands[strand_] = tail_.spare;
    write_pages(file_, {{fresh_, PageState::kFresh, 0, bytes_of(fresh_head_)},
                        {buffer, PageState::kWritten, 0, bytes_of(root)}});
    move_tail();
    UnlockReleaseBuffer(buffer);
    UnlockReleaseBuffer(std::exchange(fresh_, InvalidBuffer));
  }

  size_t pack_into(Buffer buffer) {
    const size_t size = records_.pack(room_of(buffer), table_.log.next_sequence);
    extend_contents(buffer, size);
    return size;
  }

  size_t add_empty_batch(Buffer buffer) {
    store_unaligned(room_of(buffer).data(), BatchHead{InvalidTransactionId, 0, BatchKind::kFrozen,
                                                      table_.log.next_sequence++ & kSequenceMask});
    extend_contents(buffer, sizeof(BatchHead));
    return sizeof(BatchHead);
  }

  const TableFile& file_;
  StoredTable& table_;
  LogBuffer& records_;
  size_t strand_;
  LogTail& tail_;
  Buffer last_ = InvalidBuffer;
  Buffer fresh_ = InvalidBuffer;
  PageHead fresh_head_{};
};

// A backend pins no more than its share of the shared buffers, or else as many as any WAL record
// may name without notice.
size_t most_pages_at_once() {
  return std::clamp<size_t>(NBuffers / MaxBackends, XLR_NORMAL_MAX_BLOCK_ID + 1,
                            kMaxPagesPerRecord);
}

using LockedTails = boost::container::static_vector<LockedTail, kMaxPagesPerRecord>;

// Writes the tails' pages, which are this many, in one WAL record, and unlocks them.
bool write_tails(LockedTails& tails, size_t pages, Xid newest_xid) {
  reserve_append_record(pages);
  bool worth_sorting = false;
  PageAppends logged;
  START_CRIT_SECTION();
  for (LockedTail& tail : tails) worth_sorting |= tail.write(logged);
  reach(TestPoint::kBatchNumbered);
  if (!logged.empty()) log_appends({logged.data(), logged.size()}, newest_xid);
  END_CRIT_SECTION();

  // The server looks for a lock to release from the last one taken.
  for (; !tails.empty(); tails.pop_back()) tails.back().unlock();
  reach(TestPoint::kPageAppended);
  return worth_sorting;
}

// Appends as much as one WAL record takes, and something of the first table.
bool append_once(std::span<const LogAppend> appends, Xid newest_xid) {
  LockedTails tails;
  const size_t most_pages = most_pages_at_once();
  size_t pages = 0;
  for (const LogAppend& append : appends) {
    if (pages + 2 > most_pages) break;
    if (!append.records->empty())
      pages += tails.emplace_back(append, lock_some_tail(*append.table)).page_count();
  }
  return write_tails(tails, pages, newest_xid);
}

}  // namespace

void renew_tail(const TableFile& file, StoredTable& table, size_t strand) {
  LogBuffer nothing(memory_in(CurrentMemoryContext));
  LockedTails tails;
  table.log.tails[strand].lock.acquire();
  const size_t pages = tails.emplace_back(LogAppend{&file, &table, &nothing}, strand).page_count();
  write_tails(tails, pages, InvalidTransactionId);
}

bool append_logs(std::span<LogAppend> appends, Xid newest_xid) {
  assert(!lock_order::holds_latch());
  std::ranges::sort(appends, std::less(), &LogAppend::table);
  bool worth_sorting = false;
  while (!appends.empty()) {
    if (appends.front().records->empty()) {
      appends = appends.subspan(1);
    } else {
      CHECK_FOR_INTERRUPTS();
      worth_sorting |= append_once(appends, newest_xid);
    }
  }
  return worth_sorting;
}

}  // namespace mmrel
