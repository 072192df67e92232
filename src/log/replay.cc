#include "mmrel/log/replay.h"

namespace mmrel {
namespace {

constexpr ReplayFault kOutOfMemory = {nullptr, true};
constexpr ReplayFault kMalformed = {"A log record is malformed."};
constexpr ReplayFault kNoSuchRow = {"A log record changes a row that does not exist."};

Value read_value(ByteReader& reader, const Layout::Field& field) {
  const Bytes bytes = reader.take(field.is_string() ? reader.varint() : field.size);
  return {bytes.data(), bytes.size()};
}

bool is_current(const PartitionGuard& guard, SlotId slot) {
  if (index_of(slot) >= guard.partition().slot_count()) return false;
  const Row row(guard, slot);
  return row.live() && row.end() == nullptr;
}

}  // namespace

ReplayFault Replay::apply_page(Bytes batches) {
  for (ByteReader reader(batches); !reader.empty();) {
    const auto [head, records] = Batch::read(reader);
    if (reader.failed()) return {"A batch is cut short."};
    if (head.kind > BatchKind::kVoid) return {"A batch is of an unknown kind."};
    if (head.sequence != next_sequence_++) return {"A batch is missing or out of order."};
    if (head.kind == BatchKind::kVoid) continue;

    xid_ = head.xid;
    certainty_ = Certainty::kFrozen;
    if (head.kind == BatchKind::kTransactional && head.sequence >= settled_) {
      const Outcome outcome = outcomes_.outcome_of(head.xid);
      if (outcome == Outcome::kAborted) continue;
      if (outcome == Outcome::kRecent) certainty_ = Certainty::kUnknown;
    }
    if (const ReplayFault fault = apply_batch(records)) return fault;
  }
  return {};
}

ReplayFault Replay::apply_batch(Bytes records) {
  for (ByteReader reader(records); !reader.empty();) {
    const Record record = Record::read(reader);
    if (reader.failed() || record.row >= kMaxPartitions * kMaxSlots) return kMalformed;
    const bool whole = unfinished_.empty() && record.kind != RecordKind::kPiece;
    if (const ReplayFault fault = whole ? apply(record) : assemble(record)) return fault;
  }
  return {};
}

// Other transactions' batches may lie between the pieces of a record.
ReplayFault Replay::assemble(Record record) {
  auto found = std::find_if(unfinished_.begin(), unfinished_.end(), [&](const Unfinished& earlier) {
    return earlier.xid == xid_ && earlier.row == record.row;
  });
  if (found == unfinished_.end()) {
    if (record.kind != RecordKind::kPiece) return apply(record);
    found = unfinished_.insert(found, {xid_, record.row, Vector<std::byte>(memory_)});
  }
  found->body.insert(found->body.end(), record.body.begin(), record.body.end());
  if (record.kind == RecordKind::kPiece) return {};

  record.body = {found->body.data(), found->body.size()};
  const ReplayFault fault = apply(record);
  unfinished_.erase(found);
  return fault;
}

ReplayFault Replay::apply(const Record& record) {
  const RowId row = RowId::from_number(record.row);
  if (record.kind == RecordKind::kOpen) return open(row.partition, record.body);

  Partition* partition = segment_.find(row.partition);
  if (partition == nullptr || partition->frame() == nullptr) {
    return {"A log record names a partition that was never opened."};
  }
  switch (record.kind) {
    case RecordKind::kInsert:
      return insert(*partition, row.slot, record.body);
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

ReplayFault Replay::open(PartitionId id, Bytes body) {
  const std::span widths(reinterpret_cast<const Width*>(body.data()), body.size());
  if (widths.size() > kMaxColumns || std::any_of(widths.begin(), widths.end(), [](Width width) {
        return width > Width::kWidest;
      })) {
    return kMalformed;
  }
  const Layout* layout = segment_.intern_layout(widths);
  Partition* partition = layout != nullptr ? segment_.extend_to(id) : nullptr;
  if (partition == nullptr) return kOutOfMemory;

  // A partition is opened again only after its last row has died.
  const PartitionGuard guard(*partition);
  partition->close(guard);
  return partition->open(guard, *layout, Urgency::kWithinLimit) ? ReplayFault{} : kOutOfMemory;
}

ReplayFault Replay::insert(Partition& partition, SlotId slot, Bytes body) {
  const Layout& layout = *partition.layout();
  ByteReader reader(body);
  const Bytes nulls = reader.take((layout.column_count() + 7) / 8);
  if (reader.failed()) return kMalformed;
  values_.resize(layout.column_count());
  for (size_t column = 0; column < values_.size(); column++) {
    const bool null = ((nulls[column / 8] >> (column % 8)) & std::byte{1}) != std::byte{0};
    values_[column] = null ? Value{} : read_value(reader, layout.field(column));
  }
  if (reader.failed() || !reader.empty() ||
      (index_of(slot) + 1) * layout.slot_size() > kFrameSize) {
    return kMalformed;
  }

  const PartitionGuard guard(partition);
  if (is_current(guard, slot)) return {"A log record inserts a row over another."};
  if (!partition.reach_slot(guard, slot)) return kOutOfMemory;
  Row row(guard, slot);
  // The reuse of the slot proves that no snapshot needs its last row, however recent its end.
  if (row.live()) row.release();
  return row.fill({values_.data(), values_.size()}, {xid_, 0}, certainty_, Urgency::kWithinLimit)
             ? ReplayFault{}
             : kOutOfMemory;
}

ReplayFault Replay::update(Partition& partition, SlotId slot, Bytes body) {
  const Layout& layout = *partition.layout();
  changes_.clear();
  for (ByteReader reader(body); !reader.empty();) {
    const uint64_t head = reader.varint();
    const uint64_t column = head / 2;
    if (column >= layout.column_count() ||
        (!changes_.empty() && column <= changes_.back().column)) {
      return kMalformed;
    }
    const Value value = head % 2 != 0 ? Value{} : read_value(reader, layout.field(column));
    if (reader.failed()) return kMalformed;
    changes_.push_back({static_cast<uint16_t>(column), value});
  }

  const PartitionGuard guard(partition);
  if (!is_current(guard, slot)) return kNoSuchRow;
  Row row(guard, slot);
  const std::span<const ColumnValue> changes(changes_.data(), changes_.size());
  if (certainty_ == Certainty::kFrozen) {
    return row.overwrite(changes, {xid_, 0}) ? ReplayFault{} : kOutOfMemory;
  }
  if (!row.has_spare_tag()) {
    // The writer had a tag to spare, so it had already forgotten the oldest version.
    Note* oldest = row.newest_undo();
    while (oldest->next != nullptr) oldest = oldest->next;
    row.forget_from(*static_cast<UndoNote*>(oldest));
  }
  return row.update(changes, {xid_, 0}) ? ReplayFault{} : kOutOfMemory;
}

ReplayFault Replay::end(Partition& partition, SlotId slot, Bytes body) {
  ByteReader reader(body);
  const uint64_t number = reader.varint();
  if (number > static_cast<uint64_t>(EndCause::kMovedKeyChange)) return kMalformed;
  const auto cause = static_cast<EndCause>(number);
  const uint64_t forward = is_move(cause) ? reader.varint() : 0;
  if (reader.failed() || !reader.empty() || forward >= kMaxPartitions * kMaxSlots)
    return kMalformed;

  if (is_move(cause) && partition.note_bytes() > 0) {
    if (const ReplayFault fault = pass_locks_on(partition, slot, RowId::from_number(forward)))
      return fault;
  }

  const PartitionGuard guard(partition);
  if (!is_current(guard, slot)) return kNoSuchRow;
  Row row(guard, slot);
  if (certainty_ != Certainty::kUnknown) {
    row.release();
    return {};
  }
  EndNote* note = row.add_end({xid_, 0}, cause);
  if (note == nullptr) return kOutOfMemory;
  if (is_move(cause)) note->set_forward(RowId::from_number(forward));
  return {};
}

// A lock counts only while its transaction is prepared. Its row may be missing: the locker had
// followed a move that was yet to be logged, and that will pass on the lock of the old row.
ReplayFault Replay::lock(Partition& partition, SlotId slot, Bytes body) {
  if (body.size() != 1 || static_cast<LockMode>(body[0]) > LockMode::kExclusive) return kMalformed;
  const PartitionGuard guard(partition);
  if (certainty_ != Certainty::kUnknown || index_of(slot) >= partition.slot_count()) return {};
  Row row(guard, slot);
  const bool failed = row.live() && row.add_lock(xid_, static_cast<LockMode>(body[0])) == nullptr;
  return failed ? kOutOfMemory : ReplayFault{};
}

ReplayFault Replay::pass_locks_on(Partition& partition, SlotId slot, RowId forward) {
  Partition* target = segment_.find(forward.partition);
  if (target == nullptr || (target == &partition && forward.slot == slot)) return {};
  const PartitionPairGuard guards(partition, *target);
  if (!is_current(guards.of(partition), slot) || !is_current(guards.of(*target), forward.slot))
    return {};
  return Row(guards.of(*target), forward.slot).copy_locks(Row(guards.of(partition), slot))
             ? ReplayFault{}
             : kOutOfMemory;
}

// From the top down, so that the lowest partitions fill first.
void Replay::finish() {
  for (size_t id = segment_.partition_count(); id-- > 0;) {
    Partition& partition = segment_.partition(static_cast<PartitionId>(id));
    const PartitionGuard guard(partition);
    if (partition.used_count() > 0) {
      segment_.note_room(guard);
    } else {
      partition.close(guard);
      segment_.return_vacant(partition);
    }
  }
}

}  // namespace mmrel
