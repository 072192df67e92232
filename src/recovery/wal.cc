#include "mmrel/recovery/wal.h"

extern "C" {
#include "access/bufmask.h"
#include "access/xloginsert.h"
#include "access/xlogutils.h"
#include "storage/procarray.h"
}

namespace mmrel {
namespace {

WalReaders wal_readers = {};

bool is_fresh(XLogReaderState* record, uint8 block) {
  return (XLogRecGetBlock(record, block)->flags & BKPBLOCK_WILL_INIT) != 0;
}

Notice notice_in(XLogReaderState* record) {
  if (XLogRecGetDataLen(record) != sizeof(Notice)) elog(PANIC, "mmrel WAL record is malformed");
  return load_unaligned<Notice>(reinterpret_cast<std::byte*>(XLogRecGetData(record)));
}

void redo_write(XLogReaderState* record, uint8 block) {
  const bool fresh = is_fresh(record, block);
  Buffer buffer = fresh ? XLogInitBufferForRedo(record, block) : InvalidBuffer;
  if (fresh || XLogReadBufferForRedo(record, block, &buffer) == BLK_NEEDS_REDO) {
    Size size = 0;
    const auto* data = reinterpret_cast<std::byte*>(XLogRecGetBlockData(record, block, &size));
    const uint16_t offset = size >= sizeof offset ? load_unaligned<uint16_t>(data) : UINT16_MAX;
    if (offset + size - sizeof offset > kPageRoom) elog(PANIC, "mmrel WAL record is malformed");
    apply_write({buffer, fresh ? PageState::kFresh : PageState::kWritten, offset,
                 Bytes(data, size).subspan(sizeof offset)});
    PageSetLSN(BufferGetPage(buffer), record->EndRecPtr);
  }
  if (BufferIsValid(buffer)) UnlockReleaseBuffer(buffer);
}

void redo_writes(XLogReaderState* record) {
  // The server knows only of the xid in the record's header. If a later xid were assigned again,
  // the rows that it wrote before the crash would commit with the new transaction.
  if (XLogRecGetDataLen(record) == sizeof(Xid)) {
    const Xid xid = load_unaligned<Xid>(reinterpret_cast<std::byte*>(XLogRecGetData(record)));
    AdvanceNextFullTransactionIdPastXid(xid);
    if (standbyState >= STANDBY_INITIALIZED) RecordKnownAssignedTransactionIds(xid);
  }
  for (int block = 0; block <= XLogRecMaxBlockId(record); block++) {
    redo_write(record, static_cast<uint8>(block));
  }
  for (uint8 block = 0; InHotStandby && block <= XLogRecMaxBlockId(record); block++) {
    Locator locator;
    BlockNumber page = 0;
    XLogRecGetBlockTag(record, block, &locator, nullptr, &page);
    wal_readers.after_write(locator, PageNumber{page},
                            is_fresh(record, block) ? PageState::kFresh : PageState::kWritten);
  }
}

void redo(XLogReaderState* record) {
  switch (kind_of(record)) {
    case WalKind::kWrite:
      return redo_writes(record);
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
  if (kind_of(record) == WalKind::kWrite) {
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
  }
  return nullptr;
}

void mask(char* page, BlockNumber /*block*/) {
  mask_page_lsn_and_checksum(page);
  mask_unused_space(page);
}

XLogRecPtr log_writes(std::initializer_list<PageWrite> writes, Xid newest_xid) {
  XLogBeginInsert();
  const Xid header_xid = GetCurrentTransactionIdIfAny();
  if (TransactionIdIsValid(newest_xid) && TransactionIdPrecedes(header_xid, newest_xid)) {
    XLogRegisterData(as_chars(&newest_xid), sizeof newest_xid);
  }
  uint8 block = 0;
  for (const PageWrite& write : writes) {
    XLogRegisterBuffer(block, write.buffer,
                       REGBUF_STANDARD | (write.state == PageState::kFresh ? REGBUF_WILL_INIT : 0));
    XLogRegisterBufData(block, as_chars(&write.offset), sizeof write.offset);
    XLogRegisterBufData(block++, as_chars(write.bytes.data()),
                        static_cast<uint16_t>(write.bytes.size()));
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

void write_pages(const TableFile& file, std::initializer_list<PageWrite> writes, Xid newest_xid) {
  START_CRIT_SECTION();
  for (const PageWrite& write : writes) apply_write(write);
  if (file.needs_wal) {
    const XLogRecPtr end = log_writes(writes, newest_xid);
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

}  // namespace mmrel
