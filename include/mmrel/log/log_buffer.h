// The redo records that one transaction has made for one table and not yet appended to its log.
//
// Belongs to one process. Records leave in the order in which they came, a page's worth at a time.
#pragma once

#include <atomic>
#include <span>

#include "mmrel/log/format.h"
#include "mmrel/memory/local.h"
#include "mmrel/storage/key_set.h"
#include "mmrel/storage/layout.h"
#include "mmrel/storage/slot.h"

namespace mmrel {

// The transaction for which a record is written.
struct Author {
  Xid xid;
  BatchKind kind;
  // The subtransaction whose abort discards the record. Later subtransactions have higher numbers.
  uint32_t scope;

  bool operator==(const Author&) const = default;
};

class LogBuffer {
 public:
  explicit LogBuffer(LocalMemory memory) : bytes_(memory), runs_(memory) {}

  void add_open(const Author& author, PartitionId partition, const Layout& layout);
  void add_insert(const Author& author, RowId row, const Layout& layout,
                  std::span<const Value> values);
  // An insert that does not log its `kept` columns. Replay takes those from the row in slot
  // `source` of the same partition, where they must be large values.
  void add_copy(const Author& author, RowId row, const Layout& layout,
                std::span<const Value> values, SlotId source, std::span<const uint16_t> kept);
  void add_update(const Author& author, RowId row, const Layout& layout,
                  std::span<const ColumnValue> changes);
  // `forward` is ignored unless the cause is a move.
  void add_end(const Author& author, RowId row, EndCause cause, RowId forward);
  void add_lock(const Author& author, RowId row, LockMode mode);
  void add_key(const Author& author, RowId row, KeySetId set, std::span<const Value> key);

  // These records belong to no transaction, so they always take effect.
  void add_key_set(const KeyShape& shape);
  void add_key_set_drop(KeySetId set);
  // The xids in `running` precede `end`, and the newest comes first.
  void add_restart(Xid end, std::span<const Xid> running);

  // Drops the records of this scope and of later ones.
  void discard_from(uint32_t scope);

  bool empty() const { return runs_.empty(); }
  size_t size() const { return bytes_.size() - cursor_.offset; }

  // Moves records into `room` as batches, which take their numbers from `next_sequence`, and
  // returns their size. A record that does not fit is cut into pieces, unless it opens a partition,
  // is about the whole table, or is a key in a frozen batch. Except for such keys, a room of 2 KB
  // always takes something. It allocates nothing, and cannot fail.
  size_t pack(std::span<std::byte> room, std::atomic<uint64_t>& next_sequence);
  // If true, packing into a room of this size leaves something. If false, it takes something.
  bool overflows(size_t room) const;

 private:
  struct Cursor {
    size_t run = 0;
    size_t offset = 0;     // of the next record
    size_t body_done = 0;  // what earlier pieces carried of that record's body
  };

  // Adjacent records of one author.
  struct Run {
    Author author;
    size_t end;
  };

  std::byte* add_record(const Author& author, RecordKind kind, RowId row, size_t body_size);
  std::byte* pack_records(std::byte* out, const std::byte* limit);
  void clear();

  // A small change by one transaction allocates nothing.
  SmallVector<std::byte, 56> bytes_;
  SmallVector<Run, 1> runs_;
  Cursor cursor_;
};

}  // namespace mmrel
