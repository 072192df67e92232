// Rebuilds a segment from its log, page by page.
//
// Nobody else may use the segment meanwhile. The pages are not trusted: whatever they hold, replay
// either succeeds or says what is wrong.
#pragma once

#include "mmrel/log/format.h"
#include "mmrel/memory/local.h"
#include "mmrel/storage/row.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

enum class Outcome : uint8_t {
  kAborted,
  kOld,     // committed, and every snapshot sees it
  kRecent,  // running, or committed too lately for some snapshot: older versions are kept
};

class OutcomeSource {
 public:
  // Called with no latch held. Need not return.
  virtual Outcome outcome_of(Xid xid) = 0;

 protected:
  ~OutcomeSource() = default;
};

struct ReplayFault {
  const char* damage = nullptr;
  bool out_of_memory = false;

  explicit operator bool() const { return damage != nullptr || out_of_memory; }
};

class Replay {
 public:
  // `settled` is the root page's settled sequence number.
  Replay(Segment& segment, uint64_t settled, OutcomeSource& outcomes, LocalMemory memory)
      : segment_(segment),
        settled_(settled),
        outcomes_(outcomes),
        memory_(memory),
        unfinished_(memory),
        values_(memory),
        changes_(memory) {}

  // The batches of the next log page.
  ReplayFault apply_page(Bytes batches);
  // Makes the segment ready for new rows.
  void finish();

  uint64_t next_sequence() const { return next_sequence_; }

 private:
  // The pieces of a record whose last part is yet to come.
  struct Unfinished {
    Xid xid;
    uint64_t row;
    Vector<std::byte> body;
  };

  ReplayFault apply_batch(Bytes records);
  ReplayFault assemble(Record record);
  ReplayFault apply(const Record& record);
  ReplayFault open(PartitionId id, Bytes body);
  ReplayFault insert(Partition& partition, SlotId slot, Bytes body);
  ReplayFault update(Partition& partition, SlotId slot, Bytes body);
  ReplayFault end(Partition& partition, SlotId slot, Bytes body);
  ReplayFault lock(Partition& partition, SlotId slot, Bytes body);
  ReplayFault pass_locks_on(Partition& partition, SlotId slot, RowId forward);

  Segment& segment_;
  uint64_t settled_;
  OutcomeSource& outcomes_;
  LocalMemory memory_;
  Vector<Unfinished> unfinished_;
  Vector<Value> values_;
  Vector<ColumnValue> changes_;
  uint64_t next_sequence_ = 0;

  // Of the batch at hand.
  Xid xid_ = 0;
  Certainty certainty_ = Certainty::kUnknown;
};

}  // namespace mmrel
