// Rebuilds partitions from their bins, and then from the log, page by page.
//
// Nobody else may use those partitions meanwhile. The bytes are not trusted: whatever they are,
// replay either succeeds or says what is wrong. After a fault the partitions must be closed.
#pragma once

#include "mmrel/log/batch_reader.h"
#include "mmrel/memory/local.h"
#include "mmrel/storage/row.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

// Brings the partitions into memory that records of the log turn out to need.
class PartitionSource {
 public:
  // Called with no latch held, for an absent partition. Need not return.
  virtual void recover(Partition& partition) = 0;

 protected:
  ~PartitionSource() = default;
};

class Replay {
 public:
  Replay(Segment& segment, Urgency urgency, LocalMemory memory)
      : segment_(segment),
        urgency_(urgency),
        memory_(memory),
        unfinished_(memory),
        values_(memory),
        changes_(memory) {}

  // Makes batches apply to this partition alone.
  void restrict_to(PartitionId partition) { only_ = partition; }

  // While there is no source, batches must name no absent partition.
  void recover_from(PartitionSource* source) { source_ = source; }

  Fault apply_bin(PartitionId partition, Bytes bin);
  Fault apply_batch(const Batch& batch, OutcomeSource& outcomes);
  // One record of a batch that counts, or may come to.
  Fault apply_record(const BatchHead& head, Outcome outcome, const Record& record);

  // The set that this record has added a member to, if any.
  const KeySet* joined() const { return joined_; }
  // Forgets the pieces of records whose transactions have aborted.
  void drop_aborted(OutcomeSource& outcomes);

  // Whether the last part of a record is yet to come.
  bool is_inside_record() const { return !unfinished_.empty(); }

 private:
  // The pieces of a record whose last part is yet to come.
  struct Unfinished {
    Xid xid;
    uint64_t row;
    Vector<std::byte> body;
  };

  Fault assemble(Record record);
  Fault add_piece(Record record);
  Fault apply(const Record& record);
  Fault apply_to_table(const Record& record);
  void need(PartitionId id);
  Fault open(PartitionId id, Bytes body);
  Fault insert(Partition& partition, SlotId slot, Bytes body);
  Fault insert_tagged(Partition& partition, SlotId slot, Bytes body);
  Fault add_key(Partition& partition, SlotId slot, Bytes body);
  Fault copy(Partition& partition, SlotId slot, Bytes body);
  // False if the body is not a row of this layout.
  bool read_values(const Layout& layout, Bytes body);
  Fault place_values(const PartitionGuard& guard, SlotId slot);
  Fault update(Partition& partition, SlotId slot, Bytes body);
  Fault end(Partition& partition, SlotId slot, Bytes body);
  Fault lock(Partition& partition, SlotId slot, Bytes body);
  Fault pass_locks_on(Partition& partition, SlotId slot, RowId forward);

  Segment& segment_;
  Urgency urgency_;
  LocalMemory memory_;
  Vector<Unfinished> unfinished_;
  Vector<Value> values_;
  Vector<ColumnValue> changes_;
  std::optional<PartitionId> only_;
  PartitionSource* source_ = nullptr;

  // Of the records at hand.
  Xid xid_ = 0;
  Certainty certainty_ = Certainty::kUnknown;
  const KeySet* joined_ = nullptr;
};

// Seals a partition that has had all its records, and closes it if it is empty.
void finish_replay(const PartitionGuard& guard);

}  // namespace mmrel
