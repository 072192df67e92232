#include "mmrel/recovery/wal.h"

extern "C" {
#include "access/bufmask.h"
#include "access/xlog_internal.h"
#include "access/xloginsert.h"
#include "access/xlogutils.h"
#include "storage/procarray.h"
}

namespace mmrel {
namespace {

// Both numbers are part of the stored format. A record of another layout gets another kind.
constexpr RmgrId kResourceManager = 177;
constexpr uint8 kWriteRecord = 0x10;

uint8 kind_of(XLogReaderState* record) { return XLogRecGetInfo(record) & ~XLR_INFO_MASK; }

// The server accepts these bytes as `char*` or `const void*`, depending on its version.
char* as_chars(const void* bytes) { return const_cast<char*>(static_cast<const char*>(bytes)); }

void redo_write(XLogReaderState* record, uint8 block) {
  const bool fresh = (XLogRecGetBlock(record, block)->flags & BKPBLOCK_WILL_INIT) != 0;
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

void redo(XLogReaderState* record) {
  if (kind_of(record) != kWriteRecord) {
    ereport(PANIC, errmsg("mmrel WAL record is of unknown kind %u", kind_of(record)),
            errhint("Install the release of mmrel that wrote the WAL, or a later one."));
  }
  // The server knows only of the xid in the record's header. Were a later one given out again, the
  // rows that it wrote before the crash would commit with its new owner.
  if (XLogRecGetDataLen(record) == sizeof(Xid)) {
    const Xid xid = load_unaligned<Xid>(reinterpret_cast<std::byte*>(XLogRecGetData(record)));
    AdvanceNextFullTransactionIdPastXid(xid);
    if (standbyState >= STANDBY_INITIALIZED) RecordKnownAssignedTransactionIds(xid);
  }
  for (int block = 0; block <= XLogRecMaxBlockId(record); block++) {
    redo_write(record, static_cast<uint8>(block));
  }
}

void describe(StringInfo out, XLogReaderState* record) {
  appendStringInfo(out, "pages: %d", XLogRecMaxBlockId(record) + 1);
}

const char* identify(uint8 info) {
  return (info & ~XLR_INFO_MASK) == kWriteRecord ? "WRITE" : nullptr;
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
  return XLogInsert(kResourceManager, kWriteRecord);
}

}  // namespace

void install_resource_manager() {
  static RmgrData manager = {};
  manager.rm_name = "mmrel";
  manager.rm_redo = redo;
  manager.rm_desc = describe;
  manager.rm_identify = identify;
  manager.rm_mask = mask;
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
  Page page = BufferGetPage(write.buffer);
  if (write.state == PageState::kFresh) PageInit(page, BLCKSZ, 0);
  const size_t start = SizeOfPageHeaderData + write.offset;
  std::memcpy(page + start, write.bytes.data(), write.bytes.size());
  auto* header = reinterpret_cast<PageHeader>(page);
  header->pd_lower = std::max(header->pd_lower, static_cast<uint16>(start + write.bytes.size()));
  MarkBufferDirty(write.buffer);
}

}  // namespace mmrel
