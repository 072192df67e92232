#include "mmrel/txn/writer.h"

#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/transaction.h"

namespace mmrel {
namespace {

constexpr size_t kFlushSize = size_t{64} * 1024;
constexpr size_t kChangesBetweenReclaims = 256;

}  // namespace

Writer::Writer(Relation relation, Table& table)
    : table_(table),
      file_(TableFile::of(relation)),
      logged_(!RelationUsesLocalBuffers(relation)),
      records_(memory_in(TopTransactionContext)) {}

Author Writer::author(Xid xid, BatchKind kind) {
  if (kind == BatchKind::kTransactional &&
      (!TransactionIdIsValid(newest_xid_) || precedes(newest_xid_, xid))) {
    newest_xid_ = xid;
  }
  return {xid, kind, GetCurrentSubTransactionId()};
}

void Writer::finish_change(Relation relation) {
  if (records_.size() >= kFlushSize || is_past_last_flush()) flush();
  if (changes_++ % kChangesBetweenReclaims != 0) return;
  // A transaction that changes this much can afford to clear up after the ones before it.
  if (changes_ > 1) {
    prune_due(relation, table_);
  } else {
    prune_some(relation, table_);
  }
  sweep_if_worthwhile(relation, table_);
}

void Writer::flush() { append_log(file_, table_.log, records_, newest_xid_); }

void Writer::log_open(PartitionId partition, const Layout& layout) {
  if (!logged_) return;
  LogBuffer record(memory_in(CurrentMemoryContext));
  record.add_open({InvalidTransactionId, BatchKind::kFrozen, 0}, partition, layout);
  append_log(file_, table_.log, record, InvalidTransactionId);
}

}  // namespace mmrel
