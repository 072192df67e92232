#include "mmrel/log/log_buffer.h"

#include <cassert>

#include "mmrel/log/key_records.h"
#include "mmrel/log/restart.h"
#include "mmrel/log/values.h"

namespace mmrel {
namespace {

// A shorter piece would be mostly head.
constexpr size_t kMinRoomForPiece = kMaxRecordHeadSize + 128;
// A buffer that has grown beyond this, as for one huge value, frees its memory once it is empty.
constexpr size_t kMaxKeptCapacity = size_t{1} << 20;

constexpr Author kNoTransaction = {0, BatchKind::kFrozen, 0};

uint64_t change_head(const ColumnValue& change) {
  return uint64_t{change.column} * 2 + (change.value.is_null() ? 1 : 0);
}

}  // namespace

void LogBuffer::add_open(const Author& author, PartitionId partition, const Layout& layout) {
  put_widths(add_record(author, RecordKind::kOpen, {partition, SlotId{}}, layout.column_count()),
             layout);
}

void LogBuffer::add_insert(const Author& author, RowId row, const Layout& layout,
                           std::span<const Value> values) {
  put_row(add_record(author, RecordKind::kInsert, row, encoded_size(layout, values)), layout,
          values);
}

void LogBuffer::add_copy(const Author& author, RowId row, const Layout& layout,
                         std::span<const Value> values, SlotId source,
                         std::span<const uint16_t> kept) {
  assert(source != row.slot && index_of(source) < kMaxSlots);
  assert(std::ranges::adjacent_find(kept, std::greater_equal()) == kept.end());
  assert(kept.empty() || kept.back() < values.size());
  Vector<Value> storage(values.data(), values.data() + values.size(),
                        bytes_.get_allocator().memory());
  const std::span rest(storage.data(), storage.size());
  size_t size = varint_size(index_of(source)) + varint_size(kept.size());
  for (const uint16_t column : kept) {
    rest[column] = {};
    size += varint_size(column);
  }
  std::byte* out = add_record(author, RecordKind::kCopy, row, size + encoded_size(layout, rest));
  out = put_varint(put_varint(out, index_of(source)), kept.size());
  for (const uint16_t column : kept) out = put_varint(out, column);
  put_row(out, layout, rest);
}

void LogBuffer::add_update(const Author& author, RowId row, const Layout& layout,
                           std::span<const ColumnValue> changes) {
  assert(std::ranges::adjacent_find(changes, std::greater_equal(), &ColumnValue::column) ==
         changes.end());
  size_t size = 0;
  for (const ColumnValue& change : changes) {
    size +=
        varint_size(change_head(change)) + encoded_size(layout.field(change.column), change.value);
  }
  std::byte* out = add_record(author, RecordKind::kUpdate, row, size);
  for (const ColumnValue& change : changes) {
    out =
        put_value(put_varint(out, change_head(change)), layout.field(change.column), change.value);
  }
}

void LogBuffer::add_end(const Author& author, RowId row, EndCause cause, RowId forward) {
  const size_t size = 1 + (is_move(cause) ? varint_size(forward.number()) : 0);
  std::byte* out = add_record(author, RecordKind::kEnd, row, size);
  *out++ = static_cast<std::byte>(cause);
  if (is_move(cause)) put_varint(out, forward.number());
}

void LogBuffer::add_lock(const Author& author, RowId row, LockMode mode) {
  *add_record(author, RecordKind::kLock, row, 1) = static_cast<std::byte>(mode);
}

void LogBuffer::add_key(const Author& author, RowId row, KeySetId set, std::span<const Value> key) {
  put_key(add_record(author, RecordKind::kKey, row, encoded_size(set, key)), set, key);
}

void LogBuffer::add_key_set(const KeyShape& shape) {
  put_shape(add_record(kNoTransaction, RecordKind::kKeySet, {}, encoded_size(shape)), shape);
}

void LogBuffer::add_key_set_drop(KeySetId set) {
  put_key(add_record(kNoTransaction, RecordKind::kDropKeySet, {}, encoded_size(set, {})), set, {});
}

// Writes as many records as `running` needs. Their ranges of xids adjoin, and together reach back
// as far as xids can be compared.
void LogBuffer::add_restart(Xid end, std::span<const Xid> running) {
  const Xid oldest = end - INT32_MAX;
  do {
    const std::span listed = running.first(std::min(running.size(), Restart::kMaxRunning));
    running = running.subspan(listed.size());
    const Xid first = running.empty() ? oldest : listed.back();
    Restart::put(
        add_record(kNoTransaction, RecordKind::kRestart, {}, Restart::encoded_size(listed)), first,
        end, listed);
    end = first;
  } while (!running.empty());
}

// Both vectors grow before either changes, since a failed allocation raises an error.
std::byte* LogBuffer::add_record(const Author& author, RecordKind kind, RowId row,
                                 size_t body_size) {
  assert(is_logged_for_partition(kind) || is_table_wide(kind));
  const size_t start = bytes_.size();
  const size_t end = start + 1 + varint_size(row.number()) + varint_size(body_size) + body_size;
  if (end > bytes_.capacity()) bytes_.reserve(std::max({end, 2 * start, size_t{256}}));
  if (runs_.empty() || runs_.back().author != author) runs_.push_back({author, start});
  bytes_.resize(end, boost::container::default_init);
  runs_.back().end = end;
  return Record::write_head(bytes_.data() + start, kind, row.number(), body_size);
}

// Records that outlive the scope, such as the opening of a partition, can lie among those dropped.
void LogBuffer::discard_from(uint32_t scope) {
  size_t kept_runs = cursor_.run;
  size_t kept_end = cursor_.offset;
  size_t start = cursor_.offset;
  for (size_t number = cursor_.run; number < runs_.size(); number++) {
    const Run run = runs_[number];
    if (run.author.scope < scope) {
      const size_t size = run.end - start;
      if (kept_end != start) std::memmove(bytes_.data() + kept_end, bytes_.data() + start, size);
      kept_end += size;
      runs_[kept_runs++] = {run.author, kept_end};
    } else if (number == cursor_.run) {
      cursor_.body_done = 0;
    }
    start = run.end;
  }

  if (kept_runs > cursor_.run) {
    runs_.erase(runs_.begin() + static_cast<ptrdiff_t>(kept_runs), runs_.end());
    bytes_.resize(kept_end);
  } else {
    clear();
  }
}

void LogBuffer::clear() {
  runs_.clear();
  bytes_.clear();
  cursor_ = {};
  if (bytes_.capacity() > kMaxKeptCapacity) bytes_.shrink_to_fit();
}

size_t LogBuffer::pack(std::span<std::byte> room, std::atomic<uint64_t>& next_sequence) {
  // A batch's size has 16 bits.
  room = room.first(std::min<size_t>(room.size(), sizeof(BatchHead) + UINT16_MAX));
  size_t used = 0;
  while (cursor_.run < runs_.size() && room.size() - used > sizeof(BatchHead)) {
    std::byte* head = room.data() + used;
    std::byte* records = head + sizeof(BatchHead);
    const auto size =
        static_cast<size_t>(pack_records(records, room.data() + room.size()) - records);
    if (size == 0) break;

    const Run& run = runs_[cursor_.run];
    store_unaligned(head, BatchHead{run.author.xid, static_cast<uint16_t>(size), run.author.kind,
                                    next_sequence++ & kSequenceMask});
    used += sizeof(BatchHead) + size;
    if (cursor_.offset < run.end) break;
    cursor_.run++;
  }
  if (cursor_.run == runs_.size()) clear();
  return used;
}

// The last piece of a record may have a shorter head than the record, since its size is smaller.
bool LogBuffer::overflows(size_t room) const {
  const size_t packed =
      size() - cursor_.body_done + (runs_.size() - cursor_.run) * sizeof(BatchHead);
  if (cursor_.body_done == 0) return packed > room;
  return packed > room + kMaxVarintSize || room < sizeof(BatchHead) + kMinRoomForPiece;
}

std::byte* LogBuffer::pack_records(std::byte* out, const std::byte* limit) {
  const size_t end = runs_[cursor_.run].end;
  while (cursor_.offset < end) {
    const auto room = static_cast<size_t>(limit - out);
    const Bytes rest(bytes_.data() + cursor_.offset, end - cursor_.offset);
    if (cursor_.body_done == 0 && rest.size() <= room) {
      cursor_.offset = end;
      return std::copy_n(rest.data(), rest.size(), out);
    }

    ByteReader reader(rest);
    const Record record = Record::read(reader);
    assert(!reader.failed());
    if (cursor_.body_done == 0 && rest.size() - reader.remaining() <= room) {
      // As many whole records as fit, in one copy.
      size_t whole = rest.size() - reader.remaining();
      while (whole < rest.size()) {
        Record::read(reader);
        if (rest.size() - reader.remaining() > room) break;
        whole = rest.size() - reader.remaining();
      }
      out = std::copy_n(rest.data(), whole, out);
      cursor_.offset += whole;
      continue;
    }

    // These records take effect even if their transaction aborts, so they are never cut: if a crash
    // lost the last piece, replay would join the first piece to a later record.
    const bool stays_whole =
        record.kind == RecordKind::kOpen || is_table_wide(record.kind) ||
        (record.kind == RecordKind::kKey && runs_[cursor_.run].author.kind == BatchKind::kFrozen);
    if (stays_whole || room < kMinRoomForPiece) break;
    const Bytes body = record.body.subspan(cursor_.body_done);
    const size_t size = std::min(body.size(), room - kMaxRecordHeadSize);
    const bool last = size == body.size();
    out = Record::write_head(out, last ? record.kind : RecordKind::kPiece, record.row, size);
    out = std::copy_n(body.data(), size, out);
    cursor_.body_done = last ? 0 : cursor_.body_done + size;
    if (last) cursor_.offset = end - reader.remaining();
  }
  return out;
}

}  // namespace mmrel
