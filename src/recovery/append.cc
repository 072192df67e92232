#include "mmrel/recovery/table_log.h"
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

// One record writes the page and links it. A page that a crash leaves unlinked is never read.
LogBuffer::Packed add_page(const TableFile& file, LogTail& tail, Buffer last,
                           const LogBuffer& records, Xid newest_xid, Scratch scratch) {
  store_unaligned(scratch.data(), PageHead{kFileMagic, kFormatVersion, PageKind::kLog, tail.file_id,
                                           0, PageNumber::kNone});
  const LogBuffer::Packed packed =
      records.pack(scratch.subspan(sizeof(PageHead)), tail.next_sequence);

  const Buffer fresh = extend_file(file.locator, MAIN_FORKNUM, file.permanent);
  const auto number = static_cast<PageNumber>(BufferGetBlockNumber(fresh));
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

// The buffer may have been evicted and read back since the table was loaded.
void check_tail(const LogTail& tail, Buffer last) {
  const Bytes contents = contents_of(last);
  if (contents.size() < sizeof(PageHead) ||
      load_unaligned<PageHead>(contents.data()).file_id != tail.file_id) {
    ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
            errmsg("the last log page of an mmrel table, page %u of its file, is damaged",
                   BufferGetBlockNumber(last)),
            errhint("VACUUM FULL writes a new file from memory. Run it before a restart."));
  }
}

}  // namespace

void append_log(const TableFile& file, LogTail& tail, LogBuffer& records, Xid newest_xid) {
  std::byte scratch[kPageRoom];
  while (!records.empty()) {
    CHECK_FOR_INTERRUPTS();
    LWLockAcquire(&tail.lock, LW_EXCLUSIVE);
    const Buffer last = file.lock_page(tail.page);
    check_tail(tail, last);
    LogBuffer::Packed packed = fill_last_page(file, tail, last, records, newest_xid, scratch);
    if (packed.size == 0) packed = add_page(file, tail, last, records, newest_xid, scratch);
    tail.next_sequence = packed.next_sequence;
    UnlockReleaseBuffer(last);
    LWLockRelease(&tail.lock);
    records.consume(packed);
  }
}

}  // namespace mmrel
