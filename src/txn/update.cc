// An update overwrites the row. It moves the row instead when it changes an indexed column, or
// one that the row's layout lacks, or when all tags are in use. A delete is half of a move.
#include "mmrel/pg/horizon.h"
#include "mmrel/pg/test_points.h"
#include "mmrel/txn/reclaim.h"
#include "mmrel/txn/versions.h"

extern "C" {
#include "access/tupdesc_details.h"
}

namespace mmrel {
namespace {

// Whether the value is the column's "missing value", which rows from before ADD COLUMN read there.
// Safe under a latch.
bool is_missing_value(TupleDesc descriptor, size_t column, const Value& value) {
  const TupleConstr* constraints = descriptor->constr;
  const auto& shape = shape_of(descriptor, column);
  if (shape.attisdropped || constraints == nullptr || constraints->missing == nullptr ||
      !constraints->missing[column].am_present) {
    return value.is_null();
  }
  if (value.is_null()) return false;

  const Datum& datum = constraints->missing[column].am_value;
  const void* missing = shape.attbyval ? static_cast<const void*>(&datum) : DatumGetPointer(datum);
  if (shape.attlen > 0) return std::memcmp(missing, value.data, value.size) == 0;
  return shape.attlen == -1 && VARATT_IS_COMPRESSED(missing) == VARATT_IS_COMPRESSED(value.data) &&
         VARSIZE_ANY_EXHDR(missing) == VARSIZE_ANY_EXHDR(value.data) &&
         std::memcmp(VARDATA_ANY(missing), VARDATA_ANY(value.data), VARSIZE_ANY_EXHDR(missing)) ==
             0;
}

// How a row differs from its new values.
class Difference {
 public:
  Difference(TupleDesc descriptor, const WriteRules& rules, Values values)
      : descriptor_(descriptor), rules_(rules), values_(values) {}

  void find(const Row& row) {
    assert(values_.size() <= kMaxColumns);
    count_ = kept_count_ = shared_count_ = 0;
    width_ = row.layout().column_count();
    needs_move_ = false;
    changes_summary_ = false;
    mode_ = LockMode::kNoKeyExclusive;
    for (size_t column = 0; column < values_.size(); column++) {
      const bool same = column < width_ ? row.holds(column, values_[column])
                                        : is_missing_value(descriptor_, column, values_[column]);
      if (same && column < width_ && values_[column].size > StringRef::kLongestInHeap)
        keep_large(row, static_cast<uint16_t>(column));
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

  KeptValues kept_values() const {
    const bool needs_layout = count_ > 0 && changes_[count_ - 1].column >= width_;
    return {{kept_, needs_layout ? 0 : kept_count_}, {shared_, shared_count_}};
  }

 private:
  void keep_large(const Row& row, uint16_t column) {
    kept_[kept_count_++] = column;
    const StringRef held = StringRef::at(row.bytes() + row.layout().field(column).offset);
    if (held.data(nullptr) == values_[column].data) shared_[shared_count_++] = column;
  }

  // Static, because they are too large to set up for each row. No user code runs during an update.
  static inline ColumnValue changes_[kMaxColumns];
  static inline uint16_t kept_[kMaxColumns];
  static inline uint16_t shared_[kMaxColumns];

  TupleDesc descriptor_;
  const WriteRules& rules_;
  Values values_;
  size_t width_ = 0;  // the columns of the row's layout
  size_t count_ = 0;
  size_t kept_count_ = 0;
  size_t shared_count_ = 0;
  bool needs_move_ = false;
  bool changes_summary_ = false;
  LockMode mode_ = LockMode::kNoKeyExclusive;
};

// A standby keeps a row's versions since the last horizon that was announced. So that it never runs
// out of tags, the horizon is announced after this many updates of a row, and after every update
// once the row has few tags left.
constexpr size_t kTagsBetweenNotices = kVersionTags / 4;

// The part of an update that runs under the latch.
class Replacement {
 public:
  enum class Result : uint8_t { kOverwritten, kEnded, kNoTag, kNoMemory };

  static bool needs_retry(Result result) {
    return result == Result::kNoTag || result == Result::kNoMemory;
  }

  Replacement(const Difference& difference, Stamp stamp) : difference_(difference), stamp_(stamp) {}

  // Lets the next attempt prune the row to free a tag, and move the row if that frees none.
  void set_horizon(Xid horizon) { horizon_ = horizon; }

  Result attempt(Row& row) {
    const bool exclusive =
        difference_.mode() == LockMode::kExclusive || own_lock(row) == LockMode::kExclusive;
    if (horizon_) prune_row(row, *horizon_);

    if (!difference_.needs_move() && row.has_spare_tag()) {
      if (!row.update(difference_.changes(), stamp_)) return Result::kNoMemory;
      row.newest_undo()->replaced_exclusively = exclusive;
      tag = row.header().tag();
      needs_prune_notice = static_cast<size_t>(tag) % kTagsBetweenNotices == 0 ||
                           row.header().undo_count >= kVersionTags - kTagsBetweenNotices;
      return Result::kOverwritten;
    }
    if (!difference_.needs_move() && !horizon_) return Result::kNoTag;
    cause = exclusive ? EndCause::kMovedKeyChange : EndCause::kMoved;
    return row.add_end(stamp_, cause) != nullptr ? Result::kEnded : Result::kNoMemory;
  }

  VersionTag tag{};
  bool needs_prune_notice = false;
  EndCause cause = EndCause::kMoved;

 private:
  const Difference& difference_;
  Stamp stamp_;
  std::optional<Xid> horizon_;
};

// Points the old row at the new one, and copies its locks, in one step. So earlier locks hold on
// the new row too, and later lockers follow the forward pointer. False if memory is full.
bool link_move(Segment& rows, RowId from, RowId to) {
  Partition& source = rows.partition(from.partition);
  Partition& target = rows.partition(to.partition);
  const PartitionPairGuard guards(source, target);
  Row old_row(guards.of(source), from.slot);
  Row new_row(guards.of(target), to.slot);
  assert(old_row.end() != nullptr);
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

TM_Result replace_version(Relation relation, Writer& writer, const Target& target, Values values,
                          Update& update, TM_FailureData& failure) {
  Table& table = writer.table();
  const Stamp stamp = {GetCurrentTransactionId(), target.command};
  assert(writer.rules.layout != nullptr && values.size() == writer.rules.layout->column_count());
  const RowId id = target.version.row;
  LockRequest request(relation, writer, {target.command, target.wait_policy, XLTW_Update}, failure);
  Difference difference(RelationGetDescr(relation), writer.rules, values);
  Replacement replacement(difference, stamp);

  using enum Replacement::Result;
  Replacement::Result attempt = kOverwritten;
  const auto mode_of = [&](const Row& row) {
    difference.find(row);
    request.expect_move(difference.needs_move() || !row.has_spare_tag());
    return difference.mode();
  };
  const auto replace = [&](Row& row) {
    if (!target.too_new) attempt = replacement.attempt(row);
  };

  MemoryRetry retry;
  TM_Result result = TM_Ok;
  while ((result = request.run(target.version, mode_of, replace)) == TM_Ok &&
         Replacement::needs_retry(attempt)) {
    if (attempt == kNoTag) {
      const Xid horizon = horizon_of(relation);
      table.standbys.note_pruned(horizon);
      replacement.set_horizon(horizon);
    }
    if (attempt == kNoMemory) retry.reclaim_or_fail(relation, table);
  }
  request.leave_queue();
  update.mode = difference.mode();
  if (result != TM_Ok) return result;
  if (target.too_new) return fail_too_new(target, failure);

  if (replacement.needs_prune_notice) table.standbys.announce(NoticeKind::kPruned);
  update.moved = attempt == kEnded;
  update.changes_summary = difference.changes_summary();
  update.version = {id, replacement.tag};
  if (update.moved) {
    update.version = {
        insert_moved_version(relation, writer, values, stamp, id, difference.kept_values())};
    reach(TestPoint::kRowMoved);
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

TM_Result end_version(Relation relation, Writer& writer, const Target& target, EndCause cause,
                      TM_FailureData& failure) {
  const Stamp stamp = {GetCurrentTransactionId(), target.command};
  LockRequest request(relation, writer, {target.command, target.wait_policy, XLTW_Delete}, failure);
  bool ended = false;
  const TM_Result result = request.run(
      target.version, [](const Row& /*row*/) { return LockMode::kExclusive; },
      [&](Row& row) { ended = !target.too_new && row.add_end(stamp, cause) != nullptr; });
  request.leave_queue();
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
