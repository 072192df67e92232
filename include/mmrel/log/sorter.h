// Sorts the start of a log into a bin for each partition, in local memory.
//
// It drops the batches of aborted transactions, and stops for good at the first batch that is
// recent. So the bins and the rest of the log, in that order, say what the whole log said.
#pragma once

#include "mmrel/log/batch_reader.h"
#include "mmrel/log/bin.h"
#include "mmrel/log/key_records.h"

namespace mmrel {

class Sorter {
 public:
  struct Sorted {
    explicit Sorted(LocalMemory memory) : bin(memory) {}

    Bin bin;
    bool reopened = false;  // so what the partition held before does not count
    bool ends_in_piece = false;
    uint64_t inserts = 0;
    uint64_t copies = 0;
    uint64_t updates = 0;
    uint64_t ends = 0;
    uint64_t inserts_end = 0;  // as in a DirectoryEntry
  };

  // `sorted` is the root page's sorted_sequence, and `partition_count` the directory's size.
  Sorter(uint64_t sorted, size_t partition_count, OutcomeSource& outcomes, LocalMemory memory)
      : batches_(sorted),
        outcomes_(outcomes),
        memory_(memory),
        known_partitions_(partition_count),
        partitions_(memory),
        declared_(memory),
        dropped_(memory),
        next_sequence_(sorted) {}

  // Passes over the batches from `end` on.
  Fault add_page(Bytes batches, uint64_t end = UINT64_MAX);

  // The transaction at whose batch the sort has stopped.
  std::optional<Xid> blocker() const { return blocker_; }
  uint64_t next_sequence() const { return next_sequence_; }
  // Of the batches before next_sequence, with their heads.
  size_t log_bytes() const { return log_bytes_; }

  // The rows that those batches insert, or else those that they end, if they are more.
  uint64_t turnover() const { return std::max(inserted_, ended_); }

  // One more than the highest partition that has a record.
  size_t size() const { return partitions_.size(); }
  // Null for a partition without a record.
  const Sorted* find(size_t partition) const {
    return partition < size() && !partitions_[partition].bin.bytes().empty()
               ? &partitions_[partition]
               : nullptr;
  }

  // What the batches say about key sets.
  const Vector<KeyShape>& declared() const { return declared_; }
  const Vector<KeySetId>& dropped() const { return dropped_; }

 private:
  Fault add_records(Xid xid, Bytes records);
  Fault add_about_table(const Record& record);

  BatchReader batches_;
  OutcomeSource& outcomes_;
  LocalMemory memory_;
  // The directory's, and one for each opening. Damaged numbers do not raise it, as they do size().
  size_t known_partitions_;
  Vector<Sorted> partitions_;
  Vector<KeyShape> declared_;
  Vector<KeySetId> dropped_;
  std::optional<Xid> blocker_;
  uint64_t next_sequence_;
  size_t log_bytes_ = 0;
  uint64_t inserted_ = 0;
  uint64_t ended_ = 0;
};

}  // namespace mmrel
