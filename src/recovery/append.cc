#include "mmrel/pg/test_points.h"
#include "mmrel/recovery/stored_table.h"
#include "mmrel/recovery/wal.h"

namespace mmrel {
namespace {

using Scratch = std::span<std::byte, kPageRoom>;

LogBuffer::Packed fill_last_page(const TableFile& file, const LogTail& tail, Buffer last,
                                 const LogBuffer& records, Xid newest_xid, Scratch scratch) {
  assert(tail.lock.is_held());
  if (tail.page == PageNumber::kRoot) return {};
  const size_t used = contents_of(last).size();
  const LogBuffer::Packed packed = records.pack(scratch.subspan(used), tail.next_sequence);
  if (packed.size > 0) {
    write_pages(file,
                {{last, PageState::kWritten, static_cast<uint16_t>(used),
                  scratch.subspan(used, packed.size)}},
                newest_xid);
  }
  return packed;
}

// One record writes the page and links it. A page that a crash leaves unlinked is free.
LogBuffer::Packed add_page(const TableFile& file, LogTail& tail, Buffer last,
                           const LogBuffer& records, Xid newest_xid, Scratch scratch) {
  store_unaligned(scratch.data(), head_for(tail.root, PageKind::kLog, PageNumber::kNone));
  const LogBuffer::Packed packed =
      records.pack(scratch.subspan(sizeof(PageHead)), tail.next_sequence);

  const PageNumber number = take_page(file, tail);
  reach(TestPoint::kPageTaken);
  const Buffer fresh = file.lock_blank_page(number);
  const uint16_t link =
      tail.page == PageNumber::kRoot ? offsetof(RootPage, logs) : offsetof(PageHead, next);
  write_pages(file,
              {{fresh, PageState::kFresh, 0, scratch.first(sizeof(PageHead) + packed.size)},
               {last, PageState::kWritten, link, bytes_of(number)}},
              newest_xid);
  tail.page = number;
  UnlockReleaseBuffer(fresh);
  return packed;
}

// Spins and yields before it sleeps on the lock. Once writers sleep there, each loses its CPU to
// the next one that it wakes, and the queue never empties. Yielding lets a preempted holder finish.
void lock_tail(LogTail& tail) {
  constexpr int kSpinTries = 110;
  Backoff backoff;
  for (int tries = 0; tries < kSpinTries; tries++, backoff.pause()) {
    if (tail.lock.try_acquire()) return;
  }
  tail.lock.acquire();
}

// The buffer may have been evicted and read back since the file was opened.
void check_tail(const TableFile& file, const LogTail& tail, Buffer last) {
  const Bytes contents = contents_of(last);
  if (contents.size() < sizeof(PageHead) ||
      load_unaligned<PageHead>(contents.data()).file_id != tail.root.file_id) {
    file.fail(tail.page, "The last page of the log is not one of this file's.");
  }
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

}  // namespace

bool append_log(const TableFile& file, StoredTable& table, LogBuffer& records, Xid newest_xid) {
  assert(!lock_order::holds_latch());
  LogTail& tail = table.tail;
  std::byte scratch[kPageRoom];
  bool worth_sorting = false;
  while (!records.empty()) {
    CHECK_FOR_INTERRUPTS();
    lock_tail(tail);
    const Buffer last = file.lock_page(tail.page);
    check_tail(file, tail, last);
    LogBuffer::Packed packed = fill_last_page(file, tail, last, records, newest_xid, scratch);
    if (packed.size == 0) packed = add_page(file, tail, last, records, newest_xid, scratch);
    tail.next_sequence = packed.next_sequence;
    if (add_to_backlog(table.backlog, packed.size)) worth_sorting = true;
    UnlockReleaseBuffer(last);
    tail.lock.release();
    records.consume(packed);
    reach(TestPoint::kPageAppended);
  }
  return worth_sorting;
}

}  // namespace mmrel
