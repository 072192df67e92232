#include "mmrel/recovery/crash_points.h"
#include "mmrel/recovery/stored_table.h"
#include "mmrel/recovery/wal.h"

namespace mmrel {
namespace {

using Scratch = std::span<std::byte, kPageRoom>;

LogBuffer::Packed fill_last_page(const TableFile& file, const LogTail& tail, Buffer last,
                                 const LogBuffer& records, Xid newest_xid, Scratch scratch) {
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
  reach(CrashPoint::kPageTaken);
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

// Once writers sleep on the lock, each of them loses its CPU to the next that it wakes, and the
// queue never empties. So a writer first waits awake, and lets a holder that has lost its CPU have
// it.
void lock_tail(LogTail& tail) {
  constexpr int kTriesAwake = 110;
  Backoff backoff;
  for (int tries = 0; tries < kTriesAwake; tries++, backoff.pause()) {
    if (LWLockConditionalAcquire(&tail.lock, LW_EXCLUSIVE)) return;
  }
  LWLockAcquire(&tail.lock, LW_EXCLUSIVE);
}

// The buffer may have been evicted and read back since the file was opened.
void check_tail(const TableFile& file, const LogTail& tail, Buffer last) {
  const Bytes contents = contents_of(last);
  if (contents.size() < sizeof(PageHead) ||
      load_unaligned<PageHead>(contents.data()).file_id != tail.root.file_id) {
    file.fail(tail.page, "The last page of the log is not one of this file's.");
  }
}

// Returns whether these bytes complete another amount that is worth sorting. The first may have
// woken the processor while a running transaction was still in its way.
bool add_to_backlog(Backlog& backlog, size_t bytes) {
  const size_t before = backlog.log_bytes.fetch_add(bytes, std::memory_order_relaxed);
  if (before == 0) backlog.log_since = seconds_now();
  const size_t amount = backlog.worth_sorting();
  if (before + bytes < amount || before / amount == (before + bytes) / amount) return false;
  if (before < amount) backlog.neglected_since = seconds_now();
  return true;
}

}  // namespace

bool append_log(const TableFile& file, StoredTable& table, LogBuffer& records, Xid newest_xid) {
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
    LWLockRelease(&tail.lock);
    records.consume(packed);
    reach(CrashPoint::kPageAppended);
  }
  return worth_sorting;
}

}  // namespace mmrel
