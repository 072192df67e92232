#include "mmrel/recovery/restarts.h"

#include "mmrel/log/restart.h"
#include "mmrel/recovery/append.h"
#include "mmrel/recovery/file_log.h"

namespace mmrel {

void log_restart(const TableFile& file, StoredTable& table) {
  assert(table.sort_gate.is_held());
  Vector<Xid>& running = table.log.running_at_open;
  LogBuffer records(memory_in(CurrentMemoryContext));
  records.add_restart(ReadNextTransactionId(), {running.data(), running.size()});
  append_log(file, table, records, InvalidTransactionId);
  running = Vector<Xid>(arena_memory());
}

StrandEnds RestartAwareOutcomes::read_restarts(FileReader& reader) {
  FileLog log(reader);
  log.for_each_batch([&](const Batch& batch) {
    if (batch.head.kind != BatchKind::kFrozen) return Fault{};
    return for_each_record(batch.records, [&](const Record& record) {
      if (record.kind != RecordKind::kRestart) return Fault{};
      if (!Restart::read(record.body)) return kMalformedRecord;
      const LocalMemory memory = restarts_.get_allocator().memory();
      restarts_.push_back(
          {batch.head.sequence, Vector<std::byte>(record.body.begin(), record.body.end(), memory)});
      return Fault{};
    });
  });
  return log.ends_seen();
}

// A transaction that had no batch before a restart may go on to write after it.
Outcome RestartAwareOutcomes::outcome_of_batch(const BatchHead& head) {
  const Outcome outcome = ServerOutcomes::outcome_of_batch(head);
  const auto proves_ended = [&](const LoggedRestart& restart) {
    return restart.sequence > head.sequence &&
           Restart::read({restart.body.data(), restart.body.size()})->proves_ended(head.xid);
  };
  const bool is_lost = outcome == Outcome::kRecent &&
                       std::ranges::any_of(restarts_, proves_ended) &&
                       !TransactionIdDidCommit(head.xid);
  return is_lost ? Outcome::kAborted : outcome;
}

}  // namespace mmrel
