#include "mmrel/log/sorter.h"

#include <cassert>

namespace mmrel {

Fault Sorter::add_batch(const Batch& batch) {
  assert(!lock_order::holds_latch() && !blocker_);
  const Outcome outcome = outcomes_.outcome_of_batch(batch.head);
  if (outcome == Outcome::kRecent) {
    blocker_ = Xid{batch.head.xid};
    return {};
  }
  next_sequence_ = batch.head.sequence + uint64_t{1};
  log_bytes_ += sizeof(BatchHead) + batch.records.size();
  return outcome == Outcome::kOld ? add_records(batch.head.xid, batch.records) : Fault{};
}

// Restart records are dropped, since they are not needed once the batches before them are sorted.
Fault Sorter::add_table_wide(const Record& record) {
  ByteReader reader(record.body);
  if (record.kind == RecordKind::kDropKeySet) dropped_.push_back(KeySetId{reader.varint()});
  if (record.kind != RecordKind::kKeySet) return {};
  const std::optional<KeyShape> shape = read_shape(reader);
  if (!shape) return kMalformedRecord;
  declared_.push_back(*shape);
  return {};
}

Fault Sorter::add_records(Xid xid, Bytes records) {
  return for_each_record(records, [&](const Record& record) -> Fault {
    if (is_table_wide(record.kind)) return add_table_wide(record);
    const uint64_t partition = record.row >> kSlotBits;
    if (!is_logged_for_partition(record.kind) ||
        !is_plausible_partition(partition, known_partitions_)) {
      return kMalformedRecord;
    }
    // A logged lock matters only while its transaction is prepared, and this one has committed.
    if (record.kind == RecordKind::kLock) return {};
    while (partitions_.size() <= partition) partitions_.emplace_back(memory_);

    Sorted& sorted = partitions_[partition];
    if (record.kind == RecordKind::kOpen) {
      sorted = Sorted(memory_);
      sorted.reopened = true;
      known_partitions_++;
    }
    sorted.ends_in_piece = record.kind == RecordKind::kPiece;
    sorted.inserts += record.kind == RecordKind::kInsert ? 1 : 0;
    sorted.copies += record.kind == RecordKind::kCopy ? 1 : 0;
    sorted.updates += record.kind == RecordKind::kUpdate ? 1 : 0;
    sorted.ends += record.kind == RecordKind::kEnd ? 1 : 0;
    if (is_insertion(record.kind)) sorted.inserts_end = next_sequence_;
    inserted_ += is_insertion(record.kind) ? 1 : 0;
    ended_ += record.kind == RecordKind::kEnd ? 1 : 0;
    std::byte* body =
        sorted.bin.add(xid, record.kind, RowId::from_number(record.row).slot, record.body.size());
    std::copy(record.body.begin(), record.body.end(), body);
    return {};
  });
}

}  // namespace mmrel
