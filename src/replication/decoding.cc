#include "mmrel/replication/decoding.h"

#include "mmrel/access/table/logical_records.h"

extern "C" {
#include "replication/decode.h"
#include "replication/logical.h"
#include "replication/snapbuild.h"
}

namespace mmrel {
namespace {

void add_tuple(ReorderBuffer* buffer, auto*& place, Bytes bytes) {
  if (bytes.empty()) return;
  HeapTuple tuple = new_decoded_tuple(buffer, place, bytes.size() - SizeofHeapTupleHeader);
  tuple->t_len = static_cast<uint32>(bytes.size());
  ItemPointerSetInvalid(&tuple->t_self);
  tuple->t_tableOid = InvalidOid;
  std::memcpy(tuple->t_data, bytes.data(), bytes.size());
}

}  // namespace

void decode_record(LogicalDecodingContext* decoder, XLogRecordBuffer* record) {
  XLogReaderState* reader = record->record;
  const TransactionId xid = XLogRecGetXid(reader);
  ReorderBufferProcessXid(decoder->reorder, xid, record->origptr);
  if (kind_of(reader) != WalKind::kChange ||
      SnapBuildCurrentState(decoder->snapshot_builder) < SNAPBUILD_FULL_SNAPSHOT ||
      !SnapBuildProcessChange(decoder->snapshot_builder, xid, record->origptr) ||
      decoder->fast_forward) {
    return;
  }
  const Bytes data(reinterpret_cast<const std::byte*>(XLogRecGetData(reader)),
                   XLogRecGetDataLen(reader));
  const auto head = load_unaligned<ChangeHead>(data.data());
  if (head.database != decoder->slot->data.database ||
      (decoder->callbacks.filter_by_origin_cb != nullptr &&
       filter_by_origin_cb_wrapper(decoder, XLogRecGetOrigin(reader)))) {
    return;
  }

  ReorderBufferChange* change =
      new_change(decoder->reorder, locator_at(head.tablespace, head.database, head.file));
  change->action = head.action == ChangeAction::kInsert   ? REORDER_BUFFER_CHANGE_INSERT
                   : head.action == ChangeAction::kUpdate ? REORDER_BUFFER_CHANGE_UPDATE
                                                          : REORDER_BUFFER_CHANGE_DELETE;
  change->origin_id = XLogRecGetOrigin(reader);
  change->data.tp.clear_toast_afterwards = true;
  add_tuple(decoder->reorder, change->data.tp.oldtuple, data.subspan(sizeof head, head.old_size));
  add_tuple(decoder->reorder, change->data.tp.newtuple, data.last(head.new_size));
  ReorderBufferQueueChange(decoder->reorder, xid, record->origptr, change, false);
}

}  // namespace mmrel
