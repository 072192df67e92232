#include "mmrel/recovery/wal.h"

#include "mmrel/log/abridged.h"

extern "C" {
#include "access/bufmask.h"
#include "access/xloginsert.h"
#include "access/xlogutils.h"
#include "storage/procarray.h"
}

namespace mmrel {
namespace {

WalReaders wal_readers = {};

[[noreturn]] void fail_on_malformed_record() { elog(PANIC, "mmrel WAL record is malformed"); }

PageState state_of(XLogReaderState* record, uint8 block) {
  const bool is_fresh = (XLogRecGetBlock(record, block)->flags & BKPBLOCK_WILL_INIT) != 0;
  return is_fresh ? PageState::kFresh : PageState::kWritten;
}

Notice notice_in(XLogReaderState* record) {
  if (XLogRecGetDataLen(record) != sizeof(Notice)) fail_on_malformed_record();
  return load_unaligned<Notice>(reinterpret_cast<std::byte*>(XLogRecGetData(record)));
}

Bytes data_of(XLogReaderState* record, uint8 block) {
  Size size = 0;
  const auto* data = reinterpret_cast<std::byte*>(XLogRecGetBlockData(record, block, &size));
  return {data, size};
}

void redo_write(XLogReaderState* record, uint8 block, Buffer buffer) {
  const Bytes data = data_of(record, block);
  const uint16_t offset =
      data.size() >= sizeof offset ? load_unaligned<uint16_t>(data.data()) : UINT16_MAX;
  if (offset + data.size() - sizeof offset > kPageRoom) fail_on_malformed_record();
  apply_write({buffer, state_of(record, block), offset, data.subspan(sizeof offset)});
}

void redo_append(XLogReaderState* record, uint8 block, Buffer buffer) {
  const auto append = [&](Bytes bytes) {
    if (bytes.size() > room_of(buffer).size()) fail_on_malformed_record();
    std::ranges::copy(bytes, room_of(buffer).begin());
    extend_contents(buffer, bytes.size());
  };
  if (state_of(record, block) == PageState::kFresh) {
    PageInit(BufferGetPage(buffer), BLCKSZ, 0);
    return append(data_of(record, block));
  }

  ByteReader reader(data_of(record, block));
  const AbridgedAppend abridged = {reader.varint(), reader.take(reader.remaining())};
  const Bytes contents = contents_of(buffer);
  if (reader.failed() || contents.size() < sizeof(PageHead)) fail_on_malformed_record();
  const std::optional<BatchHead> head =
      abridged.head(contents.subspan(sizeof(PageHead)), XLogRecGetXid(record));
  if (head) append(bytes_of(*head));
  append(abridged.rest);
  if (block > 0 && state_of(record, block - 1) == PageState::kFresh)
    link_pages(buffer, PageNumber{XLogRecGetBlock(record, block - 1)->blkno});
}

// A fresh page comes before the page that links to it, so a standby's reader never follows a link
// to a page that is not written. Their batches are then applied to memory in the opposite order.
void redo_pages(XLogReaderState* record, void (*redo_page)(XLogReaderState*, uint8, Buffer)) {
  // The server knows only of the xid in the record's header. If a later xid were assigned again,
  // the rows that it wrote before the crash would commit with the new transaction.
  if (XLogRecGetDataLen(record) == sizeof(Xid)) {
    const Xid xid = load_unaligned<Xid>(reinterpret_cast<std::byte*>(XLogRecGetData(record)));
    AdvanceNextFullTransactionIdPastXid(xid);
    if (standbyState >= STANDBY_INITIALIZED) RecordKnownAssignedTransactionIds(xid);
  }
  const auto count = static_cast<uint8>(XLogRecMaxBlockId(record) + 1);
  for (uint8 block = 0; block < count; block++) {
    const bool fresh = state_of(record, block) == PageState::kFresh;
    Buffer buffer = fresh ? XLogInitBufferForRedo(record, block) : InvalidBuffer;
    if (fresh || XLogReadBufferForRedo(record, block, &buffer) == BLK_NEEDS_REDO) {
      redo_page(record, block, buffer);
      PageSetLSN(BufferGetPage(buffer), record->EndRecPtr);
    }
    if (BufferIsValid(buffer)) UnlockReleaseBuffer(buffer);
  }
  for (uint8 block = count; InHotStandby && block-- > 0;) {
    Locator locator;
    BlockNumber page = 0;
    XLogRecGetBlockTag(record, block, &locator, nullptr, &page);
    wal_readers.after_write(locator, PageNumber{page}, state_of(record, block));
  }
}

void redo(XLogReaderState* record) {
  switch (kind_of(record)) {
    case WalKind::kWrite:
      return redo_pages(record, redo_write);
    case WalKind::kAppend:
      return redo_pages(record, redo_append);
    case WalKind::kNotice:
      if (InHotStandby) wal_readers.on_notice(notice_in(record));
      return;
    case WalKind::kChange:
      return;
  }
  ereport(PANIC, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("mmrel WAL record is of unknown kind %u", static_cast<unsigned>(kind_of(record))),
          errhint("Install the release of mmrel that wrote the WAL, or a later one."));
}

void describe(StringInfo out, XLogReaderState* record) {
  if (kind_of(record) == WalKind::kWrite || kind_of(record) == WalKind::kAppend) {
    appendStringInfo(out, "pages: %d", XLogRecMaxBlockId(record) + 1);
  } else if (kind_of(record) == WalKind::kNotice) {
    const Notice notice = notice_in(record);
    appendStringInfo(out, "news: %u, file: %u/%u/%u, subject: %u",
                     static_cast<unsigned>(notice.kind), notice.tablespace, notice.database,
                     notice.file, notice.subject);
  }
}

const char* identify(uint8 info) {
  switch (static_cast<WalKind>(info & ~XLR_INFO_MASK)) {
    case WalKind::kWrite:
      return "WRITE";
    case WalKind::kNotice:
      return "NOTICE";
    case WalKind::kChange:
      return "CHANGE";
    case WalKind::kAppend:
      return "APPEND";
  }
  return nullptr;
}

void mask(char* page, BlockNumber /*block*/) {
  mask_page_lsn_and_checksum(page);
  mask_unused_space(page);
}

void register_page(uint8 block, Buffer buffer, PageState state) {
  XLogRegisterBuffer(block, buffer,
                     REGBUF_STANDARD | (state == PageState::kFresh ? REGBUF_WILL_INIT : 0));
}

void register_bytes(uint8 block, Bytes bytes) {
  XLogRegisterBufData(block, as_chars(bytes.data()), static_cast<uint16_t>(bytes.size()));
}

XLogRecPtr log_writes(std::initializer_list<PageWrite> writes) {
  XLogBeginInsert();
  uint8 block = 0;
  for (const PageWrite& write : writes) {
    register_page(block, write.buffer, write.state);
    register_bytes(block, bytes_of(write.offset));
    register_bytes(block++, write.bytes);
  }
  return XLogInsert(kResourceManager, static_cast<uint8>(WalKind::kWrite));
}

}  // namespace

void log_notice(NoticeKind kind, const Locator& locator, uint32_t subject) {
  if (!XLogStandbyInfoActive() || RecoveryInProgress()) return;
  const Notice notice = {kind, tablespace_of(locator), database_of(locator), number_of(locator),
                         subject};
  XLogBeginInsert();
  XLogRegisterData(as_chars(&notice), sizeof notice);
  XLogInsert(kResourceManager, static_cast<uint8>(WalKind::kNotice));
}

void install_resource_manager(const WalReaders& readers) {
  wal_readers = readers;
  static RmgrData manager = {};
  manager.rm_name = "mmrel";
  manager.rm_redo = redo;
  manager.rm_desc = describe;
  manager.rm_identify = identify;
  manager.rm_mask = mask;
  manager.rm_decode = readers.decode;
  RegisterCustomRmgr(kResourceManager, &manager);
}

void write_pages(const TableFile& file, std::initializer_list<PageWrite> writes) {
  START_CRIT_SECTION();
  for (const PageWrite& write : writes) apply_write(write);
  if (file.needs_wal) {
    const XLogRecPtr end = log_writes(writes);
    for (const PageWrite& write : writes) PageSetLSN(BufferGetPage(write.buffer), end);
  }
  END_CRIT_SECTION();
}

// pd_lower marks the end of the contents: copies of a page drop what lies beyond it.
void apply_write(const PageWrite& write) {
  assert(CritSectionCount > 0 || InRecovery);
  assert(write.offset + write.bytes.size() <= kPageRoom);
  Page page = BufferGetPage(write.buffer);
  if (write.state == PageState::kFresh) PageInit(page, BLCKSZ, 0);
  const size_t start = SizeOfPageHeaderData + write.offset;
  std::memcpy(page + start, write.bytes.data(), write.bytes.size());
  auto* header = reinterpret_cast<PageHeader>(page);
  header->pd_lower = std::max(header->pd_lower, static_cast<uint16>(start + write.bytes.size()));
  MarkBufferDirty(write.buffer);
}

void extend_contents(Buffer buffer, size_t size) {
  assert(CritSectionCount > 0 || InRecovery);
  assert(size <= room_of(buffer).size());
  reinterpret_cast<PageHeader>(BufferGetPage(buffer))->pd_lower += size;
  MarkBufferDirty(buffer);
}

void link_pages(Buffer buffer, PageNumber next) {
  apply_write({buffer, PageState::kWritten, offsetof(PageHead, next), bytes_of(next)});
}

// A page has up to two pieces of data, and the record one of its own.
void reserve_append_record(size_t pages) {
  assert(pages >= 1 && pages <= kMaxPagesPerRecord);
  XLogEnsureRecordSpace(static_cast<int>(pages - 1), static_cast<int>(2 * pages + 1));
}

void log_appends(std::span<const PageAppend> appends, Xid newest_xid) {
  assert(CritSectionCount > 0);
  XLogBeginInsert();
  const Xid header_xid = GetCurrentTransactionIdIfAny();
  if (TransactionIdIsValid(newest_xid) && TransactionIdPrecedes(header_xid, newest_xid)) {
    XLogRegisterData(as_chars(&newest_xid), sizeof newest_xid);
  }
  std::byte steps[kMaxPagesPerRecord][kMaxVarintSize];
  uint8 next_block = 0;
  for (const PageAppend& append : appends) {
    const uint8 block = next_block++;
    const Bytes contents = contents_of(append.buffer);
    register_page(block, append.buffer, append.state);
    if (append.state == PageState::kFresh) {
      register_bytes(block, contents);
      continue;
    }
    const Bytes batches = contents.subspan(sizeof(PageHead));
    const auto [step, rest] = AbridgedAppend::of(batches.first(batches.size() - append.size),
                                                 batches.last(append.size), header_xid);
    register_bytes(block, {steps[block], put_varint(steps[block], step)});
    register_bytes(block, rest);
  }
  const XLogRecPtr end = XLogInsert(kResourceManager, static_cast<uint8>(WalKind::kAppend));
  for (const PageAppend& append : appends) PageSetLSN(BufferGetPage(append.buffer), end);
}

}  // namespace mmrel
