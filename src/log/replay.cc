#include "mmrel/log/replay.h"

#include <cassert>

#include "mmrel/log/key_records.h"
#include "mmrel/log/values.h"

namespace mmrel {
namespace {

constexpr Fault kOutOfMemory = {nullptr, true};
constexpr Fault kNoSuchRow = {"A log record changes a row that does not exist."};

bool is_current(const PartitionGuard& guard, SlotId slot) {
  if (index_of(slot) >= guard.partition().slot_count()) return false;
  const Row row(guard, slot);
  return row.live() && row.end() == nullptr;
}

}  // namespace

// Images are nearly all inserts, so those are inlined here and the other records are not.
[[gnu::flatten]] Fault Replay::apply_bin(PartitionId partition, Bytes bin) {
  xid_ = 0;
  commit_state_ = CommitState::kFrozen;
  for (ByteReader reader(bin); !reader.empty();) {
    const size_t offset = bin.size() - reader.remaining();
    Record record = BinRecord::read(reader, xid_);
    if (record.kind == RecordKind::kAuthor && !reader.failed()) {
      xid_ = static_cast<Xid>(record.row);
      continue;
    }
    const bool malformed = reader.failed() || record.row >= kMaxSlots;
    record.row = RowId{partition, static_cast<SlotId>(record.row)}.number();
    if (Fault fault = malformed ? kMalformedRecord : assemble(record)) {
      fault.offset = offset;
      return fault;
    }
  }
  return {};
}

[[gnu::flatten]] Fault Replay::apply_adopted(PartitionId partition, Bytes batches, Extent extent) {
  commit_state_ = CommitState::kFrozen;
  return for_each_batch_in(batches, [&](const Batch& batch) {
    const size_t start =
        sizeof(PageHead) + static_cast<size_t>(batch.records.data() - batches.data());
    const size_t first = std::max<size_t>(start, extent.offset);
    const size_t end = std::min(start + batch.records.size(), extent.end());
    if (first >= end) return Fault{};
    xid_ = batch.head.xid;
    return for_each_record(batch.records.subspan(first - start, end - first), [&](Record record) {
      record.row = RowId{partition, RowId::from_number(record.row).slot}.number();
      return assemble(record);
    });
  });
}

Fault Replay::apply_batch(const Batch& batch, OutcomeSource& outcomes) {
  assert(!lock_order::holds_latch());
  const Outcome outcome = outcomes.outcome_of_batch(batch.head);
  if (outcome == Outcome::kAborted) return {};
  return for_each_record(batch.records, [&](const Record& record) {
    return apply_record(batch.head, outcome, record);
  });
}

Fault Replay::apply_record(const BatchHead& head, Outcome outcome, const Record& record) {
  assert(outcome != Outcome::kAborted);
  if (is_table_wide(record.kind)) return apply_to_table(record);
  if (!is_plausible_partition(record.row >> kSlotBits, segment_.partition_count()))
    return kMalformedRecord;
  const PartitionId partition = RowId::from_number(record.row).partition;
  if (only_ && partition != *only_) return {};
  need(partition);
  joined_ = nullptr;
  xid_ = head.xid;
  commit_state_ = outcome == Outcome::kOld ? CommitState::kFrozen : CommitState::kUnknown;
  return assemble(record);
}

// Restart records are ignored here. They matter only to the code that decides outcomes.
Fault Replay::apply_to_table(const Record& record) {
  ByteReader reader(record.body);
  if (record.kind == RecordKind::kKeySet) {
    const std::optional<KeyShape> shape = read_shape(reader);
    if (!shape) return kMalformedRecord;
    if (segment_.declare_key_set(*shape) == nullptr) return kOutOfMemory;
  } else if (record.kind == RecordKind::kDropKeySet) {
    if (KeySet* set = segment_.find_key_set(KeySetId{reader.varint()})) {
      set->is_dropped = true;
      set->retire();
    }
  }
  return {};
}

// Loads the partition if it is absent. The source may use this same Replay for the partition's bin,
// so the current transaction is saved around the call.
void Replay::need(PartitionId id) {
  Partition* partition = source_ != nullptr ? segment_.find(id) : nullptr;
  if (partition == nullptr || !partition->absent()) return;
  assert(!lock_order::holds_latch());
  const std::pair saved(xid_, commit_state_);
  source_->recover(*partition);
  std::tie(xid_, commit_state_) = saved;
}

void Replay::drop_aborted(OutcomeSource& outcomes) {
  const auto is_aborted = [&](const PartialRecord& record) {
    return outcomes.outcome_of(record.xid) == Outcome::kAborted;
  };
  partial_records_.erase(
      std::remove_if(partial_records_.begin(), partial_records_.end(), is_aborted),
      partial_records_.end());
}

// Other transactions' batches may lie between the pieces of a record.
Fault Replay::assemble(Record record) {
  const bool whole = partial_records_.empty() && record.kind != RecordKind::kPiece;
  return whole ? apply(record) : add_piece(record);
}

[[gnu::noinline]] Fault Replay::add_piece(Record record) {
  auto found = std::find_if(partial_records_.begin(), partial_records_.end(),
                            [&](const PartialRecord& earlier) {
                              return earlier.xid == xid_ && earlier.row == record.row;
                            });
  if (found == partial_records_.end()) {
    if (record.kind != RecordKind::kPiece) return apply(record);
    found = partial_records_.insert(found, {xid_, record.row, Vector<std::byte>(memory_)});
  }
  found->body.insert(found->body.end(), record.body.begin(), record.body.end());
  if (record.kind == RecordKind::kPiece) return {};

  record.body = {found->body.data(), found->body.size()};
  const Fault fault = apply(record);
  partial_records_.erase(found);
  return fault;
}

Fault Replay::apply(const Record& record) {
  const RowId row = RowId::from_number(record.row);
  if (record.kind == RecordKind::kOpen) return open(row.partition, record.body);

  Partition* partition = segment_.find(row.partition);
  if (partition == nullptr || partition->frame() == nullptr) {
    // A key or a lock may have been logged for a row that was aborted or deleted.
    if (record.kind == RecordKind::kKey || record.kind == RecordKind::kLock) return {};
    return {"A log record names a partition that was never opened."};
  }
  switch (record.kind) {
    case RecordKind::kInsert:
      return insert(*partition, row.slot, record.body);
    case RecordKind::kTaggedInsert:
      return insert_tagged(*partition, row.slot, record.body);
    case RecordKind::kKey:
      return add_key(*partition, row.slot, record.body);
    case RecordKind::kCopy:
      return copy(*partition, row.slot, record.body);
    case RecordKind::kUpdate:
      return update(*partition, row.slot, record.body);
    case RecordKind::kEnd:
      return end(*partition, row.slot, record.body);
    case RecordKind::kLock:
      return lock(*partition, row.slot, record.body);
    default:
      return {"A log record is of an unknown kind."};
  }
}

[[gnu::noinline]] Fault Replay::open(PartitionId id, Bytes body) {
  const std::span widths(reinterpret_cast<const Width*>(body.data()), body.size());
  if (widths.size() > kMaxColumns || std::any_of(widths.begin(), widths.end(), [](Width width) {
        return width > Width::kWidest;
      })) {
    return kMalformedRecord;
  }
  const Layout* layout = segment_.intern_layout(widths);
  Partition* partition = layout != nullptr ? segment_.extend_to(id, urgency_) : nullptr;
  if (partition == nullptr) return kOutOfMemory;

  // A partition is opened again only after its last row has died.
  const PartitionGuard guard(*partition);
  partition->close(guard);
  return partition->open(guard, *layout, urgency_) ? Fault{} : kOutOfMemory;
}

Fault Replay::insert(Partition& partition, SlotId slot, Bytes body) {
  if (!read_values(*partition.layout(), body)) return kMalformedRecord;
  return place_values(PartitionGuard(partition), slot);
}

Fault Replay::insert_tagged(Partition& partition, SlotId slot, Bytes body) {
  if (body.empty() || static_cast<size_t>(body[0]) >= kVersionTags ||
      !read_values(*partition.layout(), body.subspan(1))) {
    return kMalformedRecord;
  }
  const PartitionGuard guard(partition);
  const Fault fault = place_values(guard, slot);
  if (!fault) Row(guard, slot).header().set_tag(static_cast<VersionTag>(body[0]));
  return fault;
}

// The keys of a set that has been dropped stay in bins and images until those are replaced.
[[gnu::noinline]] Fault Replay::add_key(Partition& partition, SlotId slot, Bytes body) {
  ByteReader reader(body);
  KeySet* set = segment_.find_key_set(KeySetId{reader.varint()});
  if (set == nullptr || set->is_emptied()) return {};
  Value key[kMaxKeyColumns];
  if (!read_key(reader, set->shape(), key)) return kMalformedRecord;

  const PartitionGuard guard(partition);
  if (index_of(slot) >= partition.slot_count() || !Row(guard, slot).live()) return {};
  const KeySet::AddResult addition =
      set->add(guard, slot, {key, set->shape().widths().size()}, urgency_);
  if (addition == KeySet::AddResult::kAdded) joined_ = set;
  return addition == KeySet::AddResult::kNoMemory ? kOutOfMemory : Fault{};
}

// A large value has a block of its own, so it stays where it is while the new row is placed.
[[gnu::noinline]] Fault Replay::copy(Partition& partition, SlotId slot, Bytes body) {
  const Layout& layout = *partition.layout();
  ByteReader reader(body);
  const uint64_t source = reader.varint();
  const uint64_t count = reader.varint();
  if (source >= kMaxSlots || count > layout.column_count()) return kMalformedRecord;
  ByteReader columns = reader;
  for (uint64_t number = 0; number < count; number++) reader.varint();
  if (reader.failed() || !read_values(layout, reader.take(reader.remaining())))
    return kMalformedRecord;

  const PartitionGuard guard(partition);
  if (!is_current(guard, static_cast<SlotId>(source))) return kNoSuchRow;
  const Row from(guard, static_cast<SlotId>(source));
  uint16_t shared[kMaxColumns];
  for (uint64_t number = 0; number < count; number++) {
    const uint64_t column = columns.varint();
    if (column >= layout.column_count() || !layout.field(column).is_string())
      return kMalformedRecord;
    const StringRef string = StringRef::at(from.bytes() + layout.field(column).offset);
    if (string.place() != StringRef::Place::kLarge) return kMalformedRecord;
    values_[column] = {string.data(nullptr), string.size()};
    shared[number] = static_cast<uint16_t>(column);
  }
  return place_values(guard, slot, {shared, count});
}

bool Replay::read_values(const Layout& layout, Bytes body) {
  ByteReader reader(body);
  const Bytes nulls = reader.take((layout.column_count() + 7) / 8);
  if (reader.failed()) return false;
  if (values_.size() != layout.column_count()) values_.resize(layout.column_count());
  const std::span values(values_.data(), values_.size());
  for (size_t column = 0; column < values.size(); column++) {
    values[column] = Layout::is_null_in(nulls.data(), column)
                         ? Value{}
                         : read_value(reader, layout.field(column));
  }
  return !reader.failed() && reader.empty();
}

Fault Replay::place_values(const PartitionGuard& guard, SlotId slot,
                           std::span<const uint16_t> shared) {
  Partition& partition = guard.partition();
  assert(values_.size() == partition.layout()->column_count());
  if ((index_of(slot) + 1) * partition.layout()->slot_size() > kFrameSize) return kMalformedRecord;
  if (is_current(guard, slot)) return {"A log record inserts a row over another."};
  if (!partition.reach_slot(guard, slot, urgency_)) return kOutOfMemory;
  Row row(guard, slot);
  // The reuse of the slot proves that no snapshot needs its last row, however recent its end.
  if (row.live()) row.release();
  return row.fill({values_.data(), values_.size()}, {xid_, 0}, commit_state_, urgency_, shared)
             ? Fault{}
             : kOutOfMemory;
}

[[gnu::noinline]] Fault Replay::update(Partition& partition, SlotId slot, Bytes body) {
  const Layout& layout = *partition.layout();
  changes_.clear();
  for (ByteReader reader(body); !reader.empty();) {
    const uint64_t head = reader.varint();
    const uint64_t column = head / 2;
    if (column >= layout.column_count() ||
        (!changes_.empty() && column <= changes_.back().column)) {
      return kMalformedRecord;
    }
    const Value value = head % 2 != 0 ? Value{} : read_value(reader, layout.field(column));
    if (reader.failed()) return kMalformedRecord;
    changes_.push_back({static_cast<uint16_t>(column), value});
  }

  const PartitionGuard guard(partition);
  if (!is_current(guard, slot)) return kNoSuchRow;
  Row row(guard, slot);
  const std::span<const ColumnValue> changes(changes_.data(), changes_.size());
  if (commit_state_ == CommitState::kFrozen) {
    return row.overwrite(changes, {xid_, 0}, urgency_) ? Fault{} : kOutOfMemory;
  }
  if (!row.has_spare_tag()) {
    // The original writer had a spare tag, so it had already pruned the oldest version.
    Note* oldest = row.newest_undo();
    while (oldest->next != nullptr) oldest = oldest->next;
    row.forget_from(*static_cast<UndoNote*>(oldest));
  }
  return row.update(changes, {xid_, 0}) ? Fault{} : kOutOfMemory;
}

[[gnu::noinline]] Fault Replay::end(Partition& partition, SlotId slot, Bytes body) {
  ByteReader reader(body);
  const uint64_t number = reader.varint();
  if (number > static_cast<uint64_t>(EndCause::kMovedKeyChange)) return kMalformedRecord;
  const auto cause = static_cast<EndCause>(number);
  const uint64_t forward = is_move(cause) ? reader.varint() : 0;
  if (reader.failed() || !reader.empty() || forward >= kMaxPartitions * kMaxSlots)
    return kMalformedRecord;

  if (is_move(cause) && !only_ && partition.note_bytes() > 0) {
    need(RowId::from_number(forward).partition);
    if (const Fault fault = copy_locks_to_moved_row(partition, slot, RowId::from_number(forward)))
      return fault;
  }

  const PartitionGuard guard(partition);
  if (!is_current(guard, slot)) return kNoSuchRow;
  Row row(guard, slot);
  if (commit_state_ != CommitState::kUnknown) {
    row.release();
    return {};
  }
  EndNote* note = row.add_end({xid_, 0}, cause);
  if (note == nullptr) return kOutOfMemory;
  if (is_move(cause)) note->set_forward(RowId::from_number(forward));
  return {};
}

// A logged lock matters only while its transaction is prepared. Its row may be missing, if the
// locker followed a move that was not logged yet. Replaying that move then copies the lock from the
// old row.
[[gnu::noinline]] Fault Replay::lock(Partition& partition, SlotId slot, Bytes body) {
  if (body.size() != 1 || static_cast<LockMode>(body[0]) > LockMode::kExclusive)
    return kMalformedRecord;
  const PartitionGuard guard(partition);
  if (commit_state_ != CommitState::kUnknown || index_of(slot) >= partition.slot_count()) return {};
  Row row(guard, slot);
  const bool failed = row.live() && row.add_lock(xid_, static_cast<LockMode>(body[0])) == nullptr;
  return failed ? kOutOfMemory : Fault{};
}

Fault Replay::copy_locks_to_moved_row(Partition& partition, SlotId slot, RowId forward) {
  Partition* target = segment_.find(forward.partition);
  if (target == nullptr || (target == &partition && forward.slot == slot)) return {};
  const PartitionPairGuard guards(partition, *target);
  if (!is_current(guards.of(partition), slot) || !is_current(guards.of(*target), forward.slot))
    return {};
  return Row(guards.of(*target), forward.slot).copy_locks(Row(guards.of(partition), slot))
             ? Fault{}
             : kOutOfMemory;
}

void finish_replay(const PartitionGuard& guard) {
  Partition& partition = guard.partition();
  if (partition.used_count() == 0) partition.close(guard);
  partition.segment().seal(guard);
}

}  // namespace mmrel
