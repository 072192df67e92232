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

// Loads the absent partitions that records of the log turn out to need.
class PartitionSource {
 public:
  // Called with no latch held, for an absent partition. May raise an error.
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
        partial_records_(memory),
        values_(memory),
        changes_(memory) {}

  // Makes batches apply to this partition alone.
  void restrict_to(PartitionId partition) { only_ = partition; }

  // While there is no source, batches must name no absent partition.
  void recover_from(PartitionSource* source) { source_ = source; }

  Fault apply_bin(PartitionId partition, Bytes bin);
  // Applies the records in an extent of a log page, which has these batches, as if they were in
  // the partition's bin.
  Fault apply_adopted(PartitionId partition, Bytes batches, Extent extent);
  Fault apply_batch(const Batch& batch, OutcomeSource& outcomes);
  // Applies one record of a batch whose transaction has not aborted.
  Fault apply_record(const BatchHead& head, Outcome outcome, const Record& record);

  // The key set to which the last apply_record added a member, if any.
  const KeySet* joined() const { return joined_; }
  // Forgets the pieces of records whose transactions have aborted.
  void drop_aborted(OutcomeSource& outcomes);

  // Whether the last part of a record is yet to come.
  bool is_inside_record() const { return !partial_records_.empty(); }

 private:
  // The pieces of a record whose last part is yet to come.
  struct PartialRecord {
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
  Fault place_values(const PartitionGuard& guard, SlotId slot,
                     std::span<const uint16_t> shared = {});
  Fault update(Partition& partition, SlotId slot, Bytes body);
  Fault end(Partition& partition, SlotId slot, Bytes body);
  Fault lock(Partition& partition, SlotId slot, Bytes body);
  Fault copy_locks_to_moved_row(Partition& partition, SlotId slot, RowId forward);

  Segment& segment_;
  Urgency urgency_;
  LocalMemory memory_;
  Vector<PartialRecord> partial_records_;
  Vector<Value> values_;
  Vector<ColumnValue> changes_;
  std::optional<PartitionId> only_;
  PartitionSource* source_ = nullptr;

  // The transaction of the records being applied.
  Xid xid_ = 0;
  CommitState commit_state_ = CommitState::kUnknown;
  const KeySet* joined_ = nullptr;
};

// Seals a partition that has had all its records, and closes it if it is empty.
void finish_replay(const PartitionGuard& guard);

}  // namespace mmrel
