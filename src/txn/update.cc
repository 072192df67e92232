// An update overwrites the row. It moves the row instead when it changes an indexed column, or
// one that the row's layout lacks, or when all tags are in use. A delete is half of a move.
#include "mmrel/pg/horizon.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/row_change.h"

extern "C" {
#include "access/tupdesc_details.h"
}

namespace mmrel {
namespace {

// Whether the value is what a row that is older than its column reads there. Safe under a latch.
bool is_implied(TupleDesc descriptor, size_t column, const Value& value) {
  const TupleConstr* constraints = descriptor->constr;
  const auto& shape = shape_of(descriptor, column);
  if (shape.attisdropped || constraints == nullptr || constraints->missing == nullptr ||
      !constraints->missing[column].am_present) {
    return value.is_null();
  }
  if (value.is_null()) return false;

  const Datum& datum = constraints->missing[column].am_value;
  const void* implied = shape.attbyval ? static_cast<const void*>(&datum) : DatumGetPointer(datum);
  if (shape.attlen > 0) return std::memcmp(implied, value.data, value.size) == 0;
  return shape.attlen == -1 && VARATT_IS_COMPRESSED(implied) == VARATT_IS_COMPRESSED(value.data) &&
         VARSIZE_ANY_EXHDR(implied) == VARSIZE_ANY_EXHDR(value.data) &&
         std::memcmp(VARDATA_ANY(implied), VARDATA_ANY(value.data), VARSIZE_ANY_EXHDR(implied)) ==
             0;
}

// How a row differs from its new values.
class Difference {
 public:
  Difference(TupleDesc descriptor, const WriteRules& rules, Values values)
      : descriptor_(descriptor), rules_(rules), values_(values) {}

  void find(const Row& row) {
    count_ = 0;
    width_ = row.layout().column_count();
    needs_move_ = false;
    changes_summary_ = false;
    mode_ = LockMode::kNoKeyExclusive;
    for (size_t column = 0; column < values_.size(); column++) {
      const bool same = column < width_ ? row.holds(column, values_[column])
                                        : is_implied(descriptor_, column, values_[column]);
      if (same) continue;
      changes_[count_++] = {static_cast<uint16_t>(column), values_[column]};
      needs_move_ = needs_move_ || column >= width_ || rules_.indexed.test(column);
      changes_summary_ = changes_summary_ || rules_.summarized.test(column);
      if (rules_.keys.test(column)) mode_ = LockMode::kExclusive;
    }
  }

  std::span<const ColumnValue> changes() const { return {changes_, count_}; }
  bool needs_move() const { return needs_move_; }
  bool changes_summary() const { return changes_summary_; }
  LockMode mode() const { return mode_; }

  // The columns whose values are large, and stay as they are. None if the row needs a new layout.
  std::span<const uint16_t> kept_large(uint16_t* columns) const {
    if (count_ > 0 && changes_[count_ - 1].column >= width_) return {};
    size_t count = 0;
    for (size_t column = 0, next = 0; column < width_; column++) {
      if (next < count_ && changes_[next].column == column) {
        next++;
      } else if (values_[column].size > StringRef::kLongestInHeap) {
        columns[count++] = static_cast<uint16_t>(column);
      }
    }
    return {columns, count};
  }

 private:
  // Static, because it is too large to set up for each row. No user code runs during an update.
  static inline ColumnValue changes_[kMaxColumns];

  TupleDesc descriptor_;
  const WriteRules& rules_;
  Values values_;
  size_t width_ = 0;  // the columns of the row's layout
  size_t count_ = 0;
  bool needs_move_ = false;
  bool changes_summary_ = false;
  LockMode mode_ = LockMode::kNoKeyExclusive;
};

// A standby keeps the versions since the last horizon that it has heard of. If it hears of the
// latest after this many updates of a row, and after each once the row has few tags left, they fit
// its tags.
constexpr size_t kTagsBetweenNotices = kVersionTags / 4;

// The part of an update that runs under the latch.
class Replacement {
 public:
  enum class Result : uint8_t { kOverwritten, kEnded, kNoTag, kNoMemory };

  Replacement(const Difference& difference, Stamp stamp) : difference_(difference), stamp_(stamp) {}

  // Lets the next attempt make room for a tag, or else move the row.
  void set_horizon(Xid horizon) { horizon_ = horizon; }

  Result attempt(Row& row) {
    const bool exclusive =
        difference_.mode() == LockMode::kExclusive || own_lock(row) == LockMode::kExclusive;
    if (horizon_) prune_row(row, *horizon_);

    if (!difference_.needs_move() && row.has_spare_tag()) {
      if (!row.update(difference_.changes(), stamp_)) return Result::kNoMemory;
      row.newest_undo()->replaced_exclusively = exclusive;
      tag = row.header().tag();
      wears_tags = static_cast<size_t>(tag) % kTagsBetweenNotices == 0 ||
                   row.header().undo_count >= kVersionTags - kTagsBetweenNotices;
      return Result::kOverwritten;
    }
    if (!difference_.needs_move() && !horizon_) return Result::kNoTag;
    cause = exclusive ? EndCause::kMovedKeyChange : EndCause::kMoved;
    return row.add_end(stamp_, cause) != nullptr ? Result::kEnded : Result::kNoMemory;
  }

  VersionTag tag{};
  bool wears_tags = false;
  EndCause cause = EndCause::kMoved;

 private:
  const Difference& difference_;
  Stamp stamp_;
  std::optional<Xid> horizon_;
};

// Whoever locked the old row before this moment finds the lock on the new one; whoever comes later
// follows the link. False if memory is full.
bool link_move(Segment& rows, RowId from, RowId to) {
  Partition& source = rows.partition(from.partition);
  Partition& target = rows.partition(to.partition);
  const PartitionPairGuard guards(source, target);
  Row old_row(guards.of(source), from.slot);
  Row new_row(guards.of(target), to.slot);
  old_row.end()->set_forward(to);
  return new_row.copy_locks(old_row);
}

TM_Result fail_too_new(const Target& target, TM_FailureData& failure) {
  failure.ctid = tid_of(target.version);
  failure.xmax = InvalidTransactionId;
  failure.cmax = InvalidCommandId;
  return TM_Updated;
}

}  // namespace

TM_Result update_row(Relation relation, Writer& writer, const Target& target, Values values,
                     Update& update, TM_FailureData& failure) {
  Table& table = writer.table();
  const Stamp stamp = {GetCurrentTransactionId(), target.command};
  const RowId id = target.version.row;
  Claim claim(relation, writer, {target.command, target.wait_policy, XLTW_Update}, failure);
  Difference difference(RelationGetDescr(relation), writer.rules, values);
  Replacement replacement(difference, stamp);

  using enum Replacement::Result;
  Replacement::Result attempt = kOverwritten;
  const auto mode_of = [&](const Row& row) {
    difference.find(row);
    claim.expect_move(difference.needs_move() || !row.has_spare_tag());
    return difference.mode();
  };
  const auto replace = [&](Row& row) {
    if (!target.too_new) attempt = replacement.attempt(row);
  };

  Shortage shortage;
  TM_Result result = TM_Ok;
  while ((result = claim.run(target.version, mode_of, replace)) == TM_Ok && attempt >= kNoTag) {
    if (attempt == kNoTag) {
      const Xid horizon = horizon_of(relation);
      table.note_pruned(horizon);
      replacement.set_horizon(horizon);
    }
    if (attempt == kNoMemory) shortage.relieve(relation, table);
  }
  claim.leave_queue();
  update.mode = difference.mode();
  if (result != TM_Ok) return result;
  if (target.too_new) return fail_too_new(target, failure);

  if (replacement.wears_tags) table.announce(News::kPruned);
  update.moved = attempt == kEnded;
  update.changes_summary = difference.changes_summary();
  update.version = {id, replacement.tag};
  if (update.moved) {
    uint16_t columns[kMaxColumns];
    update.version = {
        insert_moved_row(relation, writer, values, stamp, id, difference.kept_large(columns))};
    if (!link_move(table.rows, id, update.version.row)) fail_out_of_memory(relation);
  }
  if (LogBuffer* records = writer.records()) {
    if (update.moved) {
      records->add_end(writer.author(stamp.xid), id, replacement.cause, update.version.row);
    } else {
      records->add_update(writer.author(stamp.xid), id, *writer.rules.layout, difference.changes());
    }
  }
  writer.finish_change(relation);
  return TM_Ok;
}

TM_Result delete_row(Relation relation, Writer& writer, const Target& target, EndCause cause,
                     TM_FailureData& failure) {
  const Stamp stamp = {GetCurrentTransactionId(), target.command};
  Claim claim(relation, writer, {target.command, target.wait_policy, XLTW_Delete}, failure);
  bool ended = false;
  const TM_Result result = claim.run(
      target.version, [](const Row& /*row*/) { return LockMode::kExclusive; },
      [&](Row& row) { ended = !target.too_new && row.add_end(stamp, cause) != nullptr; });
  claim.leave_queue();
  if (result != TM_Ok) return result;
  if (target.too_new) return fail_too_new(target, failure);
  if (!ended) fail_out_of_memory(relation);

  if (LogBuffer* records = writer.records()) {
    records->add_end(writer.author(stamp.xid), target.version.row, cause, {});
  }
  writer.finish_change(relation);
  return TM_Ok;
}

}  // namespace mmrel
