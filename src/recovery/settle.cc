// The log's counterpart of freezing. Aborts are rare, so only their batches are marked; the root
// then says up to which batch every unmarked one has committed.
#include "mmrel/recovery/table_log.h"
#include "mmrel/recovery/wal.h"

namespace mmrel {
namespace {

void overwrite(const TableFile& file, PageNumber page, size_t offset, Bytes bytes) {
  const Buffer buffer = file.lock_page(page);
  write_pages(file, {{buffer, PageState::kWritten, static_cast<uint16_t>(offset), bytes}});
  UnlockReleaseBuffer(buffer);
}

}  // namespace

Xid settle_log(Relation table, Xid horizon) {
  const TableFile file = TableFile::of(table);
  LogReader reader(table);
  RootPage root = reader.root();
  Xid oldest_needed = horizon;
  bool settling = true;

  for (reader.skip_settled(); reader.advance();) {
    for (ByteReader batches(reader.batches()); !batches.empty();) {
      const size_t offset = sizeof(PageHead) + reader.batches().size() - batches.remaining();
      BatchHead head = Batch::read(batches).head;
      if (batches.failed()) reader.fail("A batch is cut short.");
      if (head.sequence < reader.root().settled_sequence) continue;

      if (head.kind == BatchKind::kTransactional) {
        settling = settling && precedes(head.xid, horizon);
        if (!settling) {
          if (precedes(head.xid, oldest_needed)) oldest_needed = head.xid;
        } else if (!TransactionIdDidCommit(head.xid)) {
          head.kind = BatchKind::kVoid;
          overwrite(file, reader.page(), offset, bytes_of(head));
        }
      }
      if (settling) {
        root.settled_sequence = head.sequence + uint64_t{1};
        root.settled_page = reader.page();
      }
    }
  }

  if (root.settled_sequence != reader.root().settled_sequence) {
    constexpr size_t kStart = offsetof(RootPage, settled_sequence);
    overwrite(file, PageNumber::kRoot, kStart,
              bytes_of(root).subspan(kStart, offsetof(RootPage, horizon) - kStart));
  }
  return oldest_needed;
}

}  // namespace mmrel
