#include "mmrel/txn/transaction.h"

#include "mmrel/recovery/requests.h"
#include "mmrel/table/open.h"
#include "mmrel/table/processor_latch.h"
#include "mmrel/table/registry.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/row_lock.h"
#include "mmrel/txn/stored_keys.h"
#include "mmrel/txn/xact_status.h"

extern "C" {
#include "access/relation.h"
}

namespace mmrel {
namespace {

struct PendingFree {
  XactEnd when;
  // Subtransactions are numbered as they start, so nested ones have higher numbers than their
  // parent.
  SubTransactionId scope;
  FileKey file;
  Oid index = InvalidOid;  // invalid for the whole table
  std::optional<IndexSerial> serial{};
  // If set, the table is not freed but returns to this file.
  std::optional<FileKey> moved_from{};
  // If set, only this key set is retired.
  KeySetId key_set = KeySetId::kNone;

  bool is_whole_table() const { return !OidIsValid(index) && key_set == KeySetId::kNone; }
};

// Lives in the transaction's memory context.
struct Transaction {
  explicit Transaction(LocalMemory memory) : writers(memory), frees(memory) {}

  SmallVector<Writer*, kUsualTableCount> writers;  // by ascending file
  Vector<PendingFree> frees;
};

Transaction* transaction = nullptr;
uint64_t generation = 1;
bool past_last_flush = false;

Transaction& current_transaction() {
  if (transaction == nullptr) {
    transaction = make_in<Transaction>(TopTransactionContext, memory_in(TopTransactionContext));
  }
  return *transaction;
}

// Where the file's writer is, or belongs.
auto place_of_writer(const FileKey& file) {
  return std::ranges::lower_bound(transaction->writers, file, {}, &Writer::key);
}

// The writer's table must not have been freed yet.
void forget_writer(FileKey file) {
  Writer* writer = find_writer(file);
  if (writer == nullptr) return;
  writer->shared_locks.release();
  transaction->writers.erase(place_of_writer(file));
  generation++;
}

// Moves a temporary table and its pending frees to another file. The table's writer can be dropped,
// because it has no log records.
void rekey(FileKey from, FileKey to) {
  assert(transaction != nullptr);
  rekey_table(from, to);
  forget_writer(from);
  for (PendingFree& pending : transaction->frees) {
    if (pending.file == from) pending.file = to;
  }
}

void apply_pending_free(const PendingFree& pending) {
  if (pending.moved_from) return rekey(pending.file, *pending.moved_from);
  if (pending.is_whole_table()) return discard_table(pending.file);
  Table* table = find_table(pending.file);
  if (table == nullptr) return;
  if (pending.key_set != KeySetId::kNone) return retire_key_set(*table, pending.key_set);
  if (pending.serial) return table->indexes.drop(*pending.serial);
  table->indexes.drop_built(pending.index);
}

void flush_writers() {
  past_last_flush = true;
  if (transaction == nullptr) return;
  Writer::flush_all({transaction->writers.data(), transaction->writers.size()});
}

// The commit sweeps temporary tables, because no worker can access them. By now none of this
// backend's scans holds a buffer pin that the sweep would wait for.
void sweep_temporary_tables() {
  if (transaction == nullptr) return;
  // A sweep runs index functions, which may write to other tables.
  for (size_t at = 0; at < transaction->writers.size(); at++) {
    const Writer* writer = transaction->writers[at];
    const FileKey file = writer->key;
    if (!file.is_temporary()) continue;
    const Oid oid = writer->table().workers.awaits_sweeper.exchange(InvalidOid);
    Relation relation = OidIsValid(oid) ? try_relation_open(oid, RowExclusiveLock) : nullptr;
    if (relation == nullptr) continue;
    PushActiveSnapshot(GetTransactionSnapshot());
    if (FileKey::of(relation) == file) sweep(relation, writer->table());
    PopActiveSnapshot();
    relation_close(relation, NoLock);
  }
}

// Calls visit(file) for each file that goes away if the transaction ends this way.
template <typename Visit>
void for_each_file_dropped_at(XactEnd when, Visit visit) {
  if (transaction == nullptr) return;
  for (const PendingFree& pending : transaction->frees) {
    if (pending.when == when && pending.is_whole_table()) visit(pending.file);
  }
}

void announce_file_drop(const FileKey& file) {
  if (!file.is_temporary()) log_notice(NoticeKind::kFileGone, file.locator());
}

void mark_visible_to_all(const FileKey& file) {
  if (Table* table = find_table(file)) table->is_visible_to_all = !file.is_temporary();
}

// Rows that were rolled back look like any others until they are pruned, so the recovery processor
// has to be told of them.
void report_rollback(const Writer& writer, SubTransactionId scope) {
  if (!writer.has_large_change_since(scope)) return;
  writer.table().sweep.rollbacks++;
  wake_processor();
}

void report_possible_rollback(const Writer& writer) {
  if (writer.has_large_change_since(TopSubTransactionId))
    writer.table().sweep.large_prepared = GetTopTransactionIdIfAny();
}

// The transaction's locks are still held, so nobody else uses what is freed.
template <typename Applies>
void end_transaction(Applies applies) {
  withdraw_request();
  if (transaction != nullptr) {
    for (Writer* writer : transaction->writers) writer->shared_locks.release();
    for (Vector<PendingFree>& frees = transaction->frees; !frees.empty(); frees.pop_back()) {
      if (applies(frees.back())) apply_pending_free(frees.back());
    }
  }
  transaction = nullptr;
  generation++;
  past_last_flush = false;
  forget_xact_statuses();
  Residence::forget_last_uses();
}

}  // namespace

void handle_transaction_event(XactEvent event) {
  switch (event) {
    case XACT_EVENT_PRE_PREPARE:
      if (transaction != nullptr) {
        for (Writer* writer : transaction->writers) {
          log_row_locks(*writer);
          report_possible_rollback(*writer);
        }
      }
      flush_writers();
      for_each_file_dropped_at(XactEnd::kCommit, announce_file_drop);
      break;
    case XACT_EVENT_PRE_COMMIT:
      sweep_temporary_tables();
      [[fallthrough]];
    case XACT_EVENT_PARALLEL_PRE_COMMIT:
      flush_writers();
      // WAL for a file must not follow the commit record that drops it: redo would miss the pages.
      for_each_file_dropped_at(XactEnd::kCommit, mark_table_as_dropping);
      for_each_file_dropped_at(XactEnd::kCommit, announce_file_drop);
      break;
    case XACT_EVENT_COMMIT:
    case XACT_EVENT_PARALLEL_COMMIT:
      for_each_file_dropped_at(XactEnd::kAbort, mark_visible_to_all);
      end_transaction([](const PendingFree& pending) { return pending.when == XactEnd::kCommit; });
      break;
    case XACT_EVENT_ABORT:
    case XACT_EVENT_PARALLEL_ABORT:
      if (transaction != nullptr) {
        for (const Writer* writer : transaction->writers)
          report_rollback(*writer, TopSubTransactionId);
      }
      for_each_file_dropped_at(XactEnd::kCommit, unmark_table_as_dropping);
      end_transaction([](const PendingFree& pending) { return pending.when == XactEnd::kAbort; });
      break;
    case XACT_EVENT_PREPARE:
      // Another backend will end the transaction, so free memory for both outcomes. Whatever
      // survives is loaded again.
      end_transaction(
          [](const PendingFree& pending) { return pending.key_set == KeySetId::kNone; });
      break;
  }
}

void handle_subtransaction_abort(SubTransactionId scope) {
  generation++;
  withdraw_request();
  if (transaction == nullptr) return;
  for (size_t at = transaction->writers.size(); at-- > 0;) {
    Writer* writer = transaction->writers[at];
    if (LogBuffer* records = writer->records()) records->discard_from(scope);
    report_rollback(*writer, scope);
    if (writer->created_in < scope) continue;
    forget_writer(writer->key);
    writer->~Writer();
    pfree(writer);
  }
  Vector<PendingFree>& frees = transaction->frees;
  for (; !frees.empty() && frees.back().scope >= scope; frees.pop_back()) {
    if (frees.back().when == XactEnd::kAbort) apply_pending_free(frees.back());
  }
}

uint64_t writer_generation() { return generation; }

Writer& writer_for(Relation relation, Table& table) {
  if (Writer* writer = find_writer(table.key)) return *writer;
  warn_if_nearly_full(table.account);
  start_writing(relation, table);
  auto* writer = make_in<Writer>(TopTransactionContext, relation, table);
  auto& writers = current_transaction().writers;
  writers.insert(place_of_writer(table.key), writer);
  return *writer;
}

Writer* find_writer(const FileKey& file) {
  if (transaction == nullptr) return nullptr;
  const auto found = place_of_writer(file);
  return found != transaction->writers.end() && (*found)->key == file ? *found : nullptr;
}

bool is_past_last_flush() { return past_last_flush; }

void discard_table(const FileKey& file) {
  forget_writer(file);
  free_table(file);
}

void free_table_at(XactEnd when, const FileKey& file) {
  current_transaction().frees.push_back({when, GetCurrentSubTransactionId(), file});
}

void free_index_at(XactEnd when, const FileKey& file, Oid index,
                   std::optional<IndexSerial> serial) {
  assert(OidIsValid(index));
  current_transaction().frees.push_back({when, GetCurrentSubTransactionId(), file, index, serial});
}

void retire_key_set_at(XactEnd when, const FileKey& file, KeySetId set) {
  assert(set != KeySetId::kNone);
  current_transaction().frees.push_back(
      {.when = when, .scope = GetCurrentSubTransactionId(), .file = file, .key_set = set});
}

bool has_pending_frees(const FileKey& file) {
  return transaction != nullptr &&
         std::ranges::count(transaction->frees, file, &PendingFree::file) > 0;
}

bool has_dropped_index(const FileKey& file) {
  return transaction != nullptr &&
         std::ranges::any_of(transaction->frees, [&](const PendingFree& pending) {
           return pending.when == XactEnd::kCommit && pending.file == file &&
                  OidIsValid(pending.index) && !pending.serial;
         });
}

void move_temporary_table(const FileKey& from, const FileKey& to) {
  current_transaction().frees.push_back(
      {XactEnd::kAbort, GetCurrentSubTransactionId(), from, InvalidOid, std::nullopt, from});
  rekey(from, to);
}

void empty_table(const FileKey& file) {
  Vector<PendingFree>& frees = current_transaction().frees;
  const auto move = std::find_if(frees.rbegin(), frees.rend(), [&](const PendingFree& pending) {
    return pending.moved_from && pending.file == file;
  });
  if (move == frees.rend()) return discard_table(file);

  // The rows stay behind in the file that an abort brings back.
  const FileKey old_file = *std::exchange(move->moved_from, std::nullopt);
  rekey(file, old_file);
  move->file = file;
  free_table_at(XactEnd::kCommit, old_file);
}

}  // namespace mmrel
