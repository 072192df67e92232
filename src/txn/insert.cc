#include "mmrel/pg/test_points.h"
#include "mmrel/storage/placement.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/stored_keys.h"
#include "mmrel/txn/versions.h"

namespace mmrel {
namespace {

bool add_partition(Relation relation, Writer& writer) {
  warn_if_nearly_full(writer.table().account);
  Partition* partition = writer.table().rows.take_vacant();
  if (partition == nullptr) return false;
  on_failure([&] { writer.log_open(relation, partition->id(), *writer.rules.layout); },
             [&] { partition->segment().return_vacant(*partition); });
  reach(TestPoint::kPartitionLogged);
  return open_vacant(*partition, *writer.rules.layout, Urgency::kGrowth);
}

RowId place(Relation relation, Writer& writer, Values values, const Change& change,
            std::optional<uint32_t> token, std::span<const uint16_t> shared = {}) {
  Table& table = writer.table();
  assert(writer.rules.layout != nullptr && values.size() == writer.rules.layout->column_count());
  RowId id{};
  const auto fill = [&](Row& row) {
    if (!row.fill(values, change.stamp, change.commit_state, Urgency::kGrowth, shared))
      return false;
    id = row.id();
    if (!token || row.add_speculation(change.stamp.xid, *token) != nullptr) return true;
    row.release();
    return false;
  };

  for (MemoryRetry retry;;) {
    const Placement placement =
        place_row(table.rows, *writer.rules.layout, values, Urgency::kGrowth, fill);
    if (placement == Placement::kDone) return id;
    if (placement == Placement::kNeedsPartition) {
      make_room(relation, table);
      if (table.rows.first_with_room() != nullptr || add_partition(relation, writer)) continue;
    }
    retry.reclaim_or_fail(relation, table);
  }
}

std::optional<RowId> place_beside(Partition& partition, Values values, Stamp stamp,
                                  std::span<const uint16_t> shared) {
  const PartitionGuard guard(partition);
  const std::optional<SlotId> slot = partition.choose_spare_slot(guard);
  if (!slot || !Row(guard, *slot)
                    .fill(values, stamp, CommitState::kUnknown, Urgency::kWithinLimit, shared)) {
    return std::nullopt;
  }
  return RowId{partition.id(), *slot};
}

void log_insert(Relation relation, Writer& writer, RowId row, Values values, const Change& change) {
  if (LogBuffer* records = writer.records()) {
    const BatchKind kind = change.commit_state == CommitState::kFrozen ? BatchKind::kFrozen
                                                                       : BatchKind::kTransactional;
    records->add_insert(writer.author(change.stamp.xid, kind), row, *writer.rules.layout, values);
  }
  writer.finish_change(relation);
}

template <typename Act>
auto with_row(const Writer& writer, RowId id, Act act) {
  const PartitionGuard guard(writer.table().rows.partition(id.partition));
  Row row(guard, id.slot);
  return act(row);
}

}  // namespace

RowId insert_version(Relation relation, Writer& writer, Values values, const Change& change) {
  const RowId row = place(relation, writer, values, change, std::nullopt);
  log_insert(relation, writer, row, values, change);
  return row;
}

RowId insert_moved_version(Relation relation, Writer& writer, Values values, Stamp stamp,
                           RowId source, const KeptValues& kept) {
  Table& table = writer.table();
  Partition& partition = table.rows.partition(source.partition);
  // The old row keeps the partition open. Columns that the partition's layout lacks are unchanged,
  // so the new row can omit them too.
  const Layout& layout = *partition.layout();
  const Values stored = values.first(layout.column_count());
  std::optional<RowId> row;
  if (!kept.unlogged.empty() && writer.records() != nullptr) {
    row = place_beside(partition, stored, stamp, kept.shared);
    if (!row) {
      make_room(relation, table);
      row = place_beside(partition, stored, stamp, kept.shared);
    }
  }
  if (row) {
    writer.records()->add_copy(writer.author(stamp.xid), *row, layout, stored, source.slot,
                               kept.unlogged);
  } else {
    const Change change = {stamp, CommitState::kUnknown};
    row = place(relation, writer, values, change, std::nullopt, kept.shared);
    log_insert(relation, writer, *row, values, change);
  }
  return *row;
}

RowId insert_speculative_version(Relation relation, Writer& writer, Values values, Stamp stamp,
                                 uint32_t token) {
  return place(relation, writer, values, {stamp, CommitState::kUnknown}, token);
}

void confirm_speculation(Relation relation, Writer& writer, RowId row, Values values) {
  const Stamp stamp = with_row(writer, row, [](Row& inserted) {
    Note* speculation = inserted.find_note(NoteKind::kSpeculation);
    assert(speculation != nullptr);
    inserted.drop_note(*speculation);
    return inserted.header().stamp;
  });
  if (LogBuffer* records = writer.records()) {
    records->add_insert(writer.author(stamp.xid), row, *writer.rules.layout, values);
  }
  for (KeySet* set = writer.table().rows.first_key_set(); set != nullptr; set = set->next) {
    if (!set->is_retired()) log_key(writer, writer.author(stamp.xid), *set, row);
  }
  writer.finish_change(relation);
}

void cancel_speculation(Writer& writer, RowId row) {
  with_row(writer, row, [](Row& inserted) {
    assert(inserted.find_note(NoteKind::kSpeculation) != nullptr);
    inserted.kill();
  });
}

void end_new_version(Relation relation, Writer& writer, RowId row, Stamp stamp,
                     std::optional<RowId> forward) {
  const EndCause cause = forward ? EndCause::kMoved : EndCause::kDeleted;
  const bool ended = with_row(writer, row, [&](Row& inserted) {
    EndNote* end = inserted.add_end(stamp, cause);
    if (end != nullptr && forward) end->set_forward(*forward);
    return end != nullptr;
  });
  if (!ended) fail_out_of_memory(relation);
  if (LogBuffer* records = writer.records()) {
    records->add_end(writer.author(stamp.xid), row, cause, forward.value_or(RowId{}));
  }
  writer.finish_change(relation);
}

}  // namespace mmrel
