#include "mmrel/log/replay.h"
#include "mmrel/recovery/table_log.h"

extern "C" {
#include "storage/procarray.h"
}

namespace mmrel {
namespace {

class ServerOutcomes final : public OutcomeSource {
 public:
  explicit ServerOutcomes(Relation table) : horizon_(GetOldestNonRemovableTransactionId(table)) {}

  Outcome outcome_of(Xid xid) override {
    const bool old = precedes(xid, horizon_);
    if (!old && TransactionIdIsInProgress(xid)) return Outcome::kRecent;
    if (!TransactionIdDidCommit(xid)) return Outcome::kAborted;
    return old ? Outcome::kOld : Outcome::kRecent;
  }

 private:
  Xid horizon_;
};

}  // namespace

void load_log(Relation table, Segment& segment, LogTail& tail) {
  MemoryContext context = new_context(CurrentMemoryContext, "mmrel load");
  MemoryContext outer = MemoryContextSwitchTo(context);

  LogReader reader(table);
  ServerOutcomes outcomes(table);
  Replay& replay = *make_in<Replay>(context, segment, reader.root().settled_sequence, outcomes,
                                    memory_in(context));
  while (reader.advance()) {
    const ReplayFault fault = replay.apply_page(reader.batches());
    if (fault.out_of_memory) fail_out_of_memory(table);
    if (fault) reader.fail(fault.damage);
  }
  if (replay.next_sequence() < reader.root().settled_sequence)
    reader.fail("The log ends too soon.");
  replay.finish();

  tail.page = reader.page();
  tail.next_sequence = replay.next_sequence();
  tail.file_id = reader.root().head.file_id;

  MemoryContextSwitchTo(outer);
  MemoryContextDelete(context);
}

}  // namespace mmrel
