// The redo records that one transaction has made for one table and not yet appended to its log.
//
// Belongs to one process. Records leave in the order in which they came, a page's worth at a time.
// Packing a page changes nothing until consume is called, so a failed append loses no record.
#pragma once

#include <span>

#include "mmrel/log/format.h"
#include "mmrel/memory/local.h"
#include "mmrel/storage/key_set.h"
#include "mmrel/storage/layout.h"
#include "mmrel/storage/slot.h"

namespace mmrel {

// On whose behalf a record is written.
struct Author {
  Xid xid;
  BatchKind kind;
  // The subtransaction that takes the record with it if it aborts. Later ones have higher numbers.
  uint32_t scope;

  bool operator==(const Author&) const = default;
};

class LogBuffer {
 public:
  explicit LogBuffer(LocalMemory memory) : bytes_(memory), runs_(memory) {}

  void add_open(const Author& author, PartitionId partition, const Layout& layout);
  void add_insert(const Author& author, RowId row, const Layout& layout,
                  std::span<const Value> values);
  // An insert whose `kept` columns, ascending, are not logged: they are the large values that the
  // row in `source`, of the same partition, has now.
  void add_copy(const Author& author, RowId row, const Layout& layout,
                std::span<const Value> values, SlotId source, std::span<const uint16_t> kept);
  void add_update(const Author& author, RowId row, const Layout& layout,
                  std::span<const ColumnValue> changes);
  // `forward` counts only for a move.
  void add_end(const Author& author, RowId row, EndCause cause, RowId forward);
  void add_lock(const Author& author, RowId row, LockMode mode);
  void add_key(const Author& author, RowId row, KeySetId set, std::span<const Value> key);

  // These count whatever becomes of any transaction.
  void add_key_set(const KeyShape& shape);
  void add_key_set_drop(KeySetId set);
  // `running` are before `end`, and the newest comes first.
  void add_restart(Xid end, std::span<const Xid> running);

  // Drops the records of this scope and of later ones.
  void discard_from(uint32_t scope);

  bool empty() const { return runs_.empty(); }
  size_t size() const { return bytes_.size() - cursor_.offset; }

  struct Cursor {
    size_t run = 0;
    size_t offset = 0;     // of the next record
    size_t body_done = 0;  // what earlier pieces carried of that record's body
  };

  struct Packed {
    size_t size = 0;  // 0 if the room is too small to be of use
    uint64_t next_sequence;
    Cursor cursor;
  };

  // Writes batches into `room`, numbered from `sequence` on. A record that does not fit is cut,
  // unless it opens a partition, is about the whole table, or is a key that always counts. But for
  // such keys, a room of 2 KB is always of use.
  Packed pack(std::span<std::byte> room, uint64_t sequence) const;
  void consume(const Packed& packed);

 private:
  // Adjacent records of one author.
  struct Run {
    Author author;
    size_t end;
  };

  std::byte* add_record(const Author& author, RecordKind kind, RowId row, size_t body_size);
  std::byte* pack_records(std::byte* out, const std::byte* limit, Cursor& cursor) const;

  Vector<std::byte> bytes_;
  Vector<Run> runs_;
  Cursor cursor_;
};

}  // namespace mmrel
