#include "mmrel/log/sorter.h"

#include <cassert>

namespace mmrel {
namespace {

// An extent takes room in every later directory, and keeps its page in use. So a partition's
// records are adopted only once they have this size, in all and for each extent on average.
constexpr size_t kMinAdoptedBytes = 2048;
constexpr size_t kMinBytesPerRun = 512;

constexpr bool can_be_in_image(RecordKind kind) {
  return kind == RecordKind::kOpen || kind == RecordKind::kInsert || kind == RecordKind::kPiece ||
         kind == RecordKind::kKey;
}

}  // namespace

Fault Sorter::add_batch(const Batch& batch) {
  assert(!lock_order::holds_latch() && !blocker_);
  const Outcome outcome = outcomes_.outcome_of_batch(batch.head);
  if (outcome == Outcome::kRecent) {
    blocker_ = Xid{batch.head.xid};
    return {};
  }
  next_sequence_ = batch.head.sequence + uint64_t{1};
  log_bytes_ += sizeof(BatchHead) + batch.records.size();
  if (outcome == Outcome::kAborted) return {};

  size_t start = 0;
  return for_each_record(batch.records, [&](const Record& record) {
    const auto end =
        static_cast<size_t>(record.body.data() + record.body.size() - batch.records.data());
    const Extent extent = {batch.extent.page, static_cast<uint16_t>(batch.extent.offset + start),
                           static_cast<uint16_t>(end - start)};
    start = end;
    return is_table_wide(record.kind) ? add_table_wide(record) : add_record(batch, record, extent);
  });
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

Fault Sorter::add_record(const Batch& batch, const Record& record, Extent extent) {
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
    empty_bin(sorted);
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
  if (adopt(sorted, batch, record.kind, extent)) return {};

  const size_t before = sorted.bin.bytes().size();
  std::byte* body = sorted.bin.add(batch.head.xid, record.kind, RowId::from_number(record.row).slot,
                                   record.body.size());
  std::copy(record.body.begin(), record.body.end(), body);
  bin_bytes_ += sorted.bin.bytes().size() - before;
  return {};
}

// Adopts the record and all before it, or returns false. A run goes on across the head of a batch
// only if nothing else lies between, so an extent never has records of an aborted transaction.
bool Sorter::adopt(Sorted& sorted, const Batch& batch, RecordKind kind, Extent extent) {
  sorted.has_changed_row |= !can_be_in_image(kind);
  if (sorted.has_changed_row) return false;

  const size_t gap = extent.offset == batch.extent.offset ? sizeof(BatchHead) : 0;
  Vector<Extent>& runs = sorted.runs;
  if (!runs.empty() && runs.back().page == extent.page &&
      runs.back().end() + gap == extent.offset) {
    runs.back().size = static_cast<uint16_t>(extent.end() - runs.back().offset);
  } else {
    runs.push_back(extent);
  }
  sorted.run_bytes += extent.size;
  if (sorted.run_bytes < std::max(kMinAdoptedBytes, runs.size() * kMinBytesPerRun)) return false;

  sorted.adopted_runs = static_cast<uint32_t>(runs.size());
  sorted.adopted_inserts = static_cast<uint32_t>(sorted.inserts);
  sorted.adopted_end_in_piece = sorted.ends_in_piece;
  empty_bin(sorted);
  return true;
}

// Frees the bin's memory too.
void Sorter::empty_bin(Sorted& sorted) {
  if (sorted.bin.bytes().empty()) return;
  bin_bytes_ -= sorted.bin.bytes().size();
  sorted.bin = Bin(memory_);
}

}  // namespace mmrel
