// clang-format off
#include <boost/container/map.hpp>
// clang-format on
#include "mmrel/txn/transaction.h"

#include "mmrel/recovery/requests.h"
#include "mmrel/txn/fates.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/registry.h"
#include "mmrel/txn/row_lock.h"

extern "C" {
#include "access/relation.h"
}

namespace mmrel {
namespace {

struct PendingFree {
  Ending ending;
  // Subtransactions are numbered as they start, so those inside one have higher numbers.
  SubTransactionId scope;
  FileKey file;
  Oid index = InvalidOid;  // invalid for the whole table
  std::optional<IndexSerial> serial{};
  // If set, the table is not freed but returns to this file.
  std::optional<FileKey> moved_from{};
  // If set, that is all that is freed.
  KeySetId key_set = KeySetId::kNone;

  bool is_whole_table() const { return !OidIsValid(index) && key_set == KeySetId::kNone; }
};

// Lives in the transaction's memory context.
struct Transaction {
  explicit Transaction(LocalMemory memory) : writers(memory), frees(memory) {}

  boost::container::map<FileKey, Writer*, std::less<>,
                        LocalAllocator<std::pair<const FileKey, Writer*>>>
      writers;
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

// The table must still be there.
void forget_writer(FileKey file) {
  Writer* writer = find_writer(file);
  if (writer == nullptr) return;
  writer->shared_locks.release();
  transaction->writers.erase(file);
  generation++;
}

// What is pending follows the table. Its writer has no records to lose.
void rekey(FileKey from, FileKey to) {
  rekey_table(from, to);
  forget_writer(from);
  for (PendingFree& pending : transaction->frees) {
    if (pending.file == from) pending.file = to;
  }
}

void carry_out(const PendingFree& pending) {
  if (pending.moved_from) return rekey(pending.file, *pending.moved_from);
  if (pending.is_whole_table()) return discard_table(pending.file);
  Table* table = find_table(pending.file);
  if (table == nullptr) return;
  if (pending.key_set != KeySetId::kNone) return table->retire_key_set(pending.key_set);
  if (pending.serial) return table->drop_index(*pending.serial);
  table->drop_built_indexes(pending.index);
}

void flush_writers() {
  past_last_flush = true;
  if (transaction == nullptr) return;
  for (const auto& [file, writer] : transaction->writers) writer->flush();
}

// No worker can reach them. By now none of this backend's scans has a pin that a sweep would meet.
void sweep_temporary_tables() {
  if (transaction == nullptr) return;
  for (const auto& [file, writer] : transaction->writers) {
    if (!file.is_temporary()) continue;
    const Oid oid = writer->table().awaits_sweeper.exchange(InvalidOid);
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
void for_each_file_lost_at(Ending ending, Visit visit) {
  if (transaction == nullptr) return;
  for (const PendingFree& pending : transaction->frees) {
    if (pending.ending == ending && pending.is_whole_table()) visit(pending.file);
  }
}

void announce_loss(const FileKey& file) {
  if (!file.is_temporary()) log_notice(News::kFileGone, file.locator());
}

void mark_lasting(const FileKey& file) {
  if (Table* table = find_table(file)) table->lasting = !file.is_temporary();
}

// The transaction's locks are still held, so nobody else uses what is freed.
template <typename Applies>
void end_transaction(Applies applies) {
  withdraw_request();
  if (transaction != nullptr) {
    for (const auto& [file, writer] : transaction->writers) writer->shared_locks.release();
    for (Vector<PendingFree>& frees = transaction->frees; !frees.empty(); frees.pop_back()) {
      if (applies(frees.back())) carry_out(frees.back());
    }
  }
  transaction = nullptr;
  generation++;
  past_last_flush = false;
  forget_fates();
}

void on_transaction(XactEvent event, void* /*argument*/) {
  switch (event) {
    case XACT_EVENT_PRE_PREPARE:
      if (transaction != nullptr) {
        for (const auto& [file, writer] : transaction->writers) log_row_locks(*writer);
      }
      flush_writers();
      for_each_file_lost_at(Ending::kCommit, announce_loss);
      break;
    case XACT_EVENT_PRE_COMMIT:
      sweep_temporary_tables();
      [[fallthrough]];
    case XACT_EVENT_PARALLEL_PRE_COMMIT:
      flush_writers();
      // WAL for a file must not follow the commit record that drops it: redo would miss the pages.
      for_each_file_lost_at(Ending::kCommit, doom_table);
      for_each_file_lost_at(Ending::kCommit, announce_loss);
      break;
    case XACT_EVENT_COMMIT:
    case XACT_EVENT_PARALLEL_COMMIT:
      for_each_file_lost_at(Ending::kAbort, mark_lasting);
      end_transaction([](const PendingFree& pending) { return pending.ending == Ending::kCommit; });
      break;
    case XACT_EVENT_ABORT:
    case XACT_EVENT_PARALLEL_ABORT:
      for_each_file_lost_at(Ending::kCommit, spare_table);
      end_transaction([](const PendingFree& pending) { return pending.ending == Ending::kAbort; });
      break;
    case XACT_EVENT_PREPARE:
      // Another backend will end the transaction. Whatever survives that is loaded again.
      end_transaction(
          [](const PendingFree& pending) { return pending.key_set == KeySetId::kNone; });
      break;
  }
}

void on_subtransaction(SubXactEvent event, SubTransactionId scope, SubTransactionId /*parent*/,
                       void* /*argument*/) {
  if (event != SUBXACT_EVENT_ABORT_SUB) return;
  generation++;
  withdraw_request();
  if (transaction == nullptr) return;
  for (auto next = transaction->writers.begin(); next != transaction->writers.end();) {
    const auto [file, writer] = *next++;
    if (LogBuffer* records = writer->records()) records->discard_from(scope);
    if (writer->made_in < scope) continue;
    forget_writer(file);
    writer->~Writer();
    pfree(writer);
  }
  Vector<PendingFree>& frees = transaction->frees;
  for (; !frees.empty() && frees.back().scope >= scope; frees.pop_back()) {
    if (frees.back().ending == Ending::kAbort) carry_out(frees.back());
  }
}

}  // namespace

void install_transaction_callbacks() {
  RegisterXactCallback(on_transaction, nullptr);
  RegisterSubXactCallback(on_subtransaction, nullptr);
}

uint64_t writer_generation() { return generation; }

Writer& writer_for(Relation relation, Table& table) {
  if (Writer* writer = find_writer(table.key)) return *writer;
  warn_if_nearly_full(table.account);
  table.start_writing(relation);
  auto* writer = make_in<Writer>(TopTransactionContext, relation, table);
  current_transaction().writers.emplace(table.key, writer);
  return *writer;
}

Writer* find_writer(const FileKey& file) {
  if (transaction == nullptr) return nullptr;
  const auto found = transaction->writers.find(file);
  return found != transaction->writers.end() ? found->second : nullptr;
}

bool is_past_last_flush() { return past_last_flush; }

void discard_table(const FileKey& file) {
  forget_writer(file);
  free_table(file);
}

void free_table_at(Ending ending, const FileKey& file) {
  current_transaction().frees.push_back({ending, GetCurrentSubTransactionId(), file});
}

void free_index_at(Ending ending, const FileKey& file, Oid index,
                   std::optional<IndexSerial> serial) {
  current_transaction().frees.push_back(
      {ending, GetCurrentSubTransactionId(), file, index, serial});
}

void retire_key_set_at(Ending ending, const FileKey& file, KeySetId set) {
  current_transaction().frees.push_back(
      {.ending = ending, .scope = GetCurrentSubTransactionId(), .file = file, .key_set = set});
}

bool has_pending_frees(const FileKey& file) {
  return transaction != nullptr &&
         std::ranges::count(transaction->frees, file, &PendingFree::file) > 0;
}

bool has_dropped_index(const FileKey& file) {
  return transaction != nullptr &&
         std::ranges::any_of(transaction->frees, [&](const PendingFree& pending) {
           return pending.ending == Ending::kCommit && pending.file == file &&
                  OidIsValid(pending.index) && !pending.serial;
         });
}

void move_temporary_table(const FileKey& from, const FileKey& to) {
  current_transaction().frees.push_back(
      {Ending::kAbort, GetCurrentSubTransactionId(), from, InvalidOid, std::nullopt, from});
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
  free_table_at(Ending::kCommit, old_file);
}

}  // namespace mmrel
